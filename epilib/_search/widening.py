"""The search runs between walls, which move out until its answer is clear of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._discretisation.accuracy import Pair, resolve
from .._discretisation.policy import Policy
from .._discretisation.stepper import Stepper
from .._methods.certificate import Inspection
from .._methods.heights import Heights
from .._methods.survey import FIRST_MESH, ROUGH, Survey
from .._statement.task import Task
from ..errors import ConvergenceError, InfeasibleError
from .search import Search
from .walls import MOVES, STRIDE, around, hiding, moved, pressing, room, walled

_BEYOND = (3, 10, 100)  # times the distance of the last walls: where constant controls are tried
_PATIENCE = 4000  # steps, after which such a trial is given up
_DWINDLING = 0.5  # gains that shrink by this factor from wall to wall add up to a finite limit

_Run = Callable[[Survey, list[Policy]], Search]


class Shortfall(Exception):
    """A limit is missed by ``amount`` within these walls. Its `InfeasibleError` is dear to word."""

    def __init__(self, amount: float, error: Callable[[], InfeasibleError]) -> None:
        self.amount, self.error = amount, error


class Walled(NamedTuple):
    """The last search, and the name of a control that never came clear of its wall, if one.

    The cost then tends to ``limit``, which may be infinite.
    """

    search: Search
    runaway: str = ""
    limit: float = -np.inf


def widen(task: Task, run: _Run, guesses: list[Policy]) -> Walled:
    """Search within the nearest walls that the answer does not need."""
    survey, record = _past_the_hopeless(task, around(task, guesses)), _Record(task)
    while True:
        box = survey.stepper.task
        try:
            search = run(survey, guesses)
        except Shortfall as shortfall:
            survey = Survey(Stepper(record.after_shortfall(box, shortfall)))
            continue
        tried = search.answers or search.failures * (search.options.seconds >= 0)
        if not (tried and walled(task, box).any()):
            return Walled(search)
        if isinstance(outcome := record.after_search(search, tried[0].found), Walled):
            clear = (a for a in search.answers[1:] if not pressing(task, box, a.found.policy).any())
            search.answers[1:] = clear
            return outcome
        survey, guesses = Survey(Stepper(outcome)), [tried[0].found.policy]


class _Record:
    """The costs and the shortfalls from wall to wall, and the open side last pressed on."""

    def __init__(self, task: Task) -> None:
        self._task, self._open, self._name = task, np.isinf(room(task)), ""
        self._costs: list[float] = []
        self._shortfalls: list[float] = []

    @property
    def _last(self) -> bool:
        return len(self._costs) + len(self._shortfalls) > MOVES

    def after_shortfall(self, box: Task, shortfall: Shortfall) -> Task:
        """The next box. The error is raised if only an open side is left, and that is no help."""
        task, walls = self._task, walled(self._task, box)
        self._shortfalls.append(shortfall.amount)
        if walls.any() and not (self._last or _dwindle(self._shortfalls)):
            return moved(task, box, walls)
        if not (finite := walls & ~self._open).any():
            raise shortfall.error() from None
        return moved(task, box, finite, np.inf)

    def after_search(self, search: Search, best: Inspection) -> Walled | Task:
        """The outcome, or else the next box."""
        task, box, costs = self._task, best.stepper.task, self._costs
        flat = bool(costs) and abs(costs[-1] - best.cost) <= best.slack
        costs.append(best.cost)
        if (pressed := pressing(task, box, best.policy)).any():
            linear = (pressed & best.survey.switching).any()
            endless = flat or self._last or linear and _impulse(best, costs)
            if endless and (finite := pressed & ~self._open).any():
                return moved(task, box, finite, np.inf)
            if (ajar := (pressed & self._open).any(axis=0)).any():
                self._name = task.system.controls[ajar.argmax()]
            if endless:
                bounded = flat or _dwindle([best.stepper.cost(best.survey.runs[0]), *costs])
                return Walled(search, self._name, best.cost if bounded else -np.inf)
            return moved(task, box, pressed)
        controls = task.system.controls
        if self._name and _no_dearer(best, _magnified(best, controls.index(self._name))):
            return Walled(search, self._name, best.cost)  # no more gain can even be measured
        sides = hiding(task, best) | _cheaper_beyond(task, best)
        for other in search.answers[1:] if not flat else ():
            sides |= pressing(task, box, other.found.policy)
        return moved(task, box, sides) if sides.any() and not self._last else Walled(search)


def _past_the_hopeless(task: Task, first: Survey) -> Survey:
    """Skip the walls between which constant controls keep coming nearer to the constraints."""
    surveys, misses = [first], list[float]()
    for _ in range(MOVES if task.constraints else 0):
        stepper, runs = surveys[-1].stepper, surveys[-1].runs
        misses.append(min(stepper.misses(run.totals).sum() for run in runs))
        stuck = len(misses) > 1 and misses[-1] >= misses[-2] or _dwindle(misses)
        if stuck or not misses[-1] or not (walls := walled(task, stepper.task)).any():
            break
        surveys.append(Survey(Stepper(moved(task, stepper.task, walls))))
    return surveys[-3:][0]


def _magnified(found: Inspection, k: int) -> Policy:
    policy, rest = found.policy, found.survey.rest
    factors = np.where(np.arange(len(rest)) == k, STRIDE, 1)
    u = rest + factors * (policy.u - rest)
    return policy.with_control(u.clip(found.stepper.low, found.stepper.high))


def _no_dearer(found: Inspection, policy: Policy, margin: int = 1) -> bool:
    """Whether a policy keeps the limits, and is at most ``margin`` slacks over an answer."""
    try:
        run = resolve(
            found.survey.pair(policy),
            found.tol if margin > 0 else ROUGH,
            limit=_PATIENCE + len(policy),
        ).fine
    except ConvergenceError:
        return False
    cheap = found.stepper.cost(run) <= found.cost + margin * found.slack
    return cheap and Heights(found.survey, run).breach <= ROUGH


def _cheaper_beyond(task: Task, found: Inspection) -> np.ndarray:
    """Which walls have a cheaper constant control behind them."""
    box, rest = found.stepper.task, found.survey.rest
    sides, first = walled(task, box), found.survey.timeline.first(found.policy.horizon, FIRST_MESH)
    boxes = [Stepper(moved(task, box, sides, far)) for far in _BEYOND]
    for walls, ends in zip(sides, np.swapaxes([(b.low, b.high) for b in boxes], 0, 1), strict=True):
        policies = (first.with_control(np.where(walls, end, rest)) for end in ends)
        walls &= walls.any() and any(_no_dearer(found, policy, -1) for policy in policies)
    return sides


def _dwindle(values: list[float]) -> bool:
    gains = -np.diff(values[-3:])
    return len(gains) > 1 and bool(gains[1] <= _DWINDLING * gains[0])


def _impulse(found: Inspection, costs: list[float]) -> bool:
    """Whether bang arcs are becoming impulses: ever less is gained, or they would act at once."""
    policy = found.policy
    harder = Pair.of(found.stepper, policy.with_control(STRIDE * policy.u))
    return _dwindle(costs) or len(costs) > 1 and harder.stiff() and not found.pair.stiff()
