"""Open bounds: the search runs between walls, which move out until the answer is clear of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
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

_WALLS = 10.0 ** np.arange(11)  # from a rate to the world's population
_BEYOND = (3, 10, 100)  # times the distance of the last walls: where constant controls are tried
_PATIENCE = 4000  # steps, after which such a trial is given up
_CLEAR = 0.9  # of the way to a wall: a control that goes further is pressing on it
_DWINDLING = 0.5  # gains that shrink by this factor from wall to wall add up to a finite limit


class Walled(NamedTuple):
    """The last search, and the name of a control that never came clear of its wall, if one.

    The cost then tends to ``limit``, which may be infinite.
    """

    search: Search
    runaway: str = ""
    limit: float = -np.inf


def walled(task: Task) -> Iterator[Task]:
    """The task with its open sides closed, ever further out; or itself, if it has none."""
    low, high = np.array(list(task.bounds.values())).T
    if np.isfinite(high - low).all():
        yield task
        return
    rest = np.clip(0, low, high)
    for reach in np.outer(_WALLS, np.maximum(np.abs(rest), 1)):
        ends = np.where(np.isinf([low, high]), [rest - reach, rest + reach], [low, high])
        yield replace(task, bounds=dict(zip(task.bounds, map(tuple, ends.T.tolist()), strict=True)))


def pressing(task: Task, box: Task, policy: Policy) -> np.ndarray:
    """Which controls come near a wall."""
    (low, high), (left, right) = (np.array(list(t.bounds.values())).T for t in (task, box))
    rest, u = np.clip(0, low, high), policy.u[policy.acts]
    down = np.isinf(low) & (u.min(axis=(0, 1)) - rest < _CLEAR * (left - rest))
    return down | np.isinf(high) & (u.max(axis=(0, 1)) - rest > _CLEAR * (right - rest))


def widen(task: Task, run: Callable[[Task, list[Policy]], Search], guesses: list[Policy]) -> Walled:
    """Search within the nearest walls that the answer does not need."""
    boxes = list(walled(task))
    if boxes[0] is task:
        return Walled(run(task, guesses))
    roomy = [box for box in boxes if not any(pressing(task, box, g).any() for g in guesses)]
    record, shortfalls = _Record(task), []
    for box in _past_the_hopeless(roomy or boxes[-1:]):
        try:
            search = run(box, guesses)
        except InfeasibleError as error:
            shortfalls.append(error._shortfall)
            if box is boxes[-1] or not error._shortfall or _dwindle(shortfalls):
                raise
            continue
        if not search.answers and (search.options.seconds < 0 or not search.failures):
            return Walled(search)
        best = (search.answers or search.failures)[0].found
        if verdict := record.verdict(search, best, last=box is boxes[-1]):
            break
        guesses = [best.policy]
    return verdict or Walled(search)


class _Record:
    """The costs from wall to wall, and the control that last pressed on one."""

    def __init__(self, task: Task) -> None:
        self._task, self._name = task, ""
        self._costs: list[float] = []

    def verdict(self, search: Search, best: Inspection, last: bool) -> Walled | None:
        """``None`` if the walls must move out further."""
        costs, controls = self._costs, self._task.system.controls
        flat = bool(costs) and abs(costs[-1] - best.cost) <= best.slack
        costs.append(best.cost)
        if (pressed := pressing(self._task, best.stepper.task, best.policy)).any():
            self._name = controls[pressed.argmax()]
            if flat or last or (pressed & best.survey.switching).any() and _impulse(best, costs):
                return Walled(search, self._name, best.cost if flat or _dwindle(costs) else -np.inf)
            return None
        if self._name and _no_dearer(best, _magnified(best, controls.index(self._name))):
            return Walled(search, self._name, best.cost)  # no more gain can even be measured
        return Walled(search) if last or _nothing_beyond(self._task, best, flat) else None


def _past_the_hopeless(boxes: list[Task]) -> list[Task]:
    """Skip the walls between which constant controls keep coming nearer to the constraints."""
    misses: list[float] = []
    for box in boxes if boxes[0].constraints else ():
        survey = Survey(Stepper(box))
        misses.append(min(survey.stepper.misses(run.totals).sum() for run in survey.runs))
        if len(misses) > 1 and misses[-1] >= misses[-2] or not misses[-1] or _dwindle(misses):
            break
    return boxes[max(len(misses) - 3, 0) :]


def _magnified(found: Inspection, k: int) -> Policy:
    policy, rest = found.policy, found.survey.rest
    factors = np.where(np.arange(len(rest)) == k, _WALLS[1], 1)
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


def _nothing_beyond(task: Task, found: Inspection, confirmed: bool) -> bool:
    """Whether no constant control past the walls is cheaper.

    A Hamiltonian that is not quadratic may have a lower valley just outside, so that its answer
    must first be ``confirmed`` between the next walls.
    """
    stepper, rest = found.stepper, found.survey.rest
    first = found.survey.timeline.first(found.policy.horizon, FIRST_MESH)
    sides = zip(np.array(list(task.bounds.values())).T, (stepper.low, stepper.high), strict=True)
    outward = [np.isinf(bounds) * (walls - rest) for bounds, walls in sides]
    beyond = (
        first.with_control(rest + far * way) for way in outward if way.any() for far in _BEYOND
    )
    return (confirmed or stepper.kernels.quadratic) and not any(
        _no_dearer(found, p, -1) for p in beyond
    )


def _dwindle(values: list[float]) -> bool:
    gains = -np.diff(values[-3:])
    return len(gains) > 1 and bool(gains[1] <= _DWINDLING * gains[0])


def _impulse(found: Inspection, costs: list[float]) -> bool:
    """Whether bang arcs are becoming impulses: ever less is gained, or they would act at once."""
    policy = found.policy
    harder = Pair.of(found.stepper, policy.with_control(_WALLS[1] * policy.u))
    return _dwindle(costs) or len(costs) > 1 and harder.stiff() and not found.pair.stiff()
