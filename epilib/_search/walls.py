"""Open and vast bounds: the search runs between walls, which move out until it is clear of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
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

_WALLS = 10.0 ** np.arange(11)  # times the first: as from a rate to the world's population
_BEYOND = (3, 10, 100)  # times the distance of the last walls: where constant controls are tried
_PATIENCE = 4000  # steps, after which such a trial is given up
_CLEAR = 0.9  # of the way to a wall: a control that goes further is pressing on it
#: How far an effort would move a state over the horizon, as a multiple of its size. The
#: first wall stands at 1, unless that is too weak to be felt or so strong that it is a blow.
_FELT, _BLOW = 0.1, 1000
_EFFORTS = 10.0 ** np.arange(-15, 16)  # which are tried for that, in any units that a model has
_MOMENTS = np.array([0.01, 0.3, 0.6, 0.99])  # of the horizon, since a control may act only at times
_VAST = 100  # a bound must exceed this, and ten times such a blow, to be worth a wall
_OUTWARD = np.array([[-1], [1]])
_DWINDLING = 0.5  # gains that shrink by this factor from wall to wall add up to a finite limit

_Run = Callable[[Task, list[Policy]], Search]


class Walled(NamedTuple):
    """The last search, and the name of a control that never came clear of its wall, if one.

    The cost then tends to ``limit``, which may be infinite.
    """

    search: Search
    runaway: str = ""
    limit: float = -np.inf


def walled(task: Task) -> Iterator[Task]:
    """The task with its open sides closed, ever further out.

    A vast bound, such as a million, also means "no limit", and scales that were taken from it
    would hide any error. It has one wall, and after that comes the task itself.
    """
    bounds = _bounds(task)
    rest = np.clip(0, *bounds)
    if (room := np.abs(bounds - rest)).max() > _VAST:
        stepper = Stepper(task)
        overwhelming = _efforts(stepper, rest, _largest(task, rest), _BLOW)
        if np.isinf(room).any():
            felt = _efforts(stepper, rest, stepper.x0, _FELT)
            first = np.fmin(np.fmax(np.maximum(np.abs(rest), 1), felt), overwhelming)
            for wall in _WALLS:
                yield _within(task, np.isinf(room), rest + _OUTWARD * wall * first)
            return
        if (vast := room > _WALLS[1] * overwhelming).any():
            yield _within(task, vast, rest + _OUTWARD * overwhelming)
    yield task


def _bounds(task: Task) -> np.ndarray:
    return np.array(list(task.bounds.values())).T


def _within(task: Task, sides: np.ndarray | np.bool_, walls: np.ndarray) -> Task:
    ends = np.where(sides, walls, _bounds(task)).T.tolist()
    return replace(task, bounds=dict(zip(task.bounds, map(tuple, ends), strict=True)))


def _largest(task: Task, rest: np.ndarray) -> np.ndarray:
    """How large each state grows if nothing is done; or its start, if that blows up."""
    stepper = Stepper(_within(task, np.True_, np.array([rest, rest])))
    with suppress(ConvergenceError):
        return np.abs(Survey(stepper).runs[0].x).max(axis=0)
    return stepper.x0


def _efforts(stepper: Stepper, rest: np.ndarray, state: np.ndarray, sway: float) -> np.ndarray:
    """For each side and control, the least effort that moves a state so far; or NaN."""
    horizon, least = stepper.task.longest, np.full((len(_OUTWARD), len(rest)), np.nan)
    sizes = np.abs(np.where(state, state, np.abs(state).max() or 1))
    efforts, moments = (each.ravel() for each in np.meshgrid(_EFFORTS, _MOMENTS * horizon))
    x, time = np.tile(state, (len(efforts), 1)), np.column_stack([moments, moments])
    idle = stepper.kernels.rates(x, np.tile(rest, (len(x), 1)), time, stepper.p)[0].copy()
    for side, k in np.ndindex(least.shape):
        u = rest + np.outer(_OUTWARD[side] * efforts, np.eye(len(rest))[k])
        moves = np.abs(stepper.kernels.rates(x, u, time, stepper.p)[0] - idle) * horizon
        least[side, k] = np.fmin.reduce(efforts[(moves / sizes).max(axis=1) > sway], initial=np.nan)
    return least


def pressing(task: Task, box: Task, policy: Policy) -> np.ndarray:
    """Which controls come near a wall."""
    (low, high), (left, right) = _bounds(task), _bounds(box)
    rest, u = np.clip(0, low, high), policy.u[policy.acts]
    down = (low < left) & (u.min(axis=(0, 1)) - rest < _CLEAR * (left - rest))
    return down | (high > right) & (u.max(axis=(0, 1)) - rest > _CLEAR * (right - rest))


def widen(task: Task, run: _Run, guesses: list[Policy]) -> Walled:
    """Search within the nearest walls that the answer does not need."""
    boxes = list(walled(task))
    roomy = [box for box in boxes if not any(pressing(task, box, g).any() for g in guesses)]
    if boxes[-1] is task:
        return Walled(_snugly(task, roomy[0], run, guesses) or run(task, guesses))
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


def _snugly(task: Task, box: Task, run: _Run, guesses: list[Policy]) -> Search | None:
    """The search within a snug box, if its answer is clear of the walls."""
    with suppress(InfeasibleError):
        if box is not task and (search := run(box, guesses)).answers:
            clear = not pressing(task, box, search.answers[0].found.policy).any()
            return search if clear else None
    return None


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
    sides = zip(_bounds(task), (stepper.low, stepper.high), strict=True)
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
