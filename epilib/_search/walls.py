"""Walls for open and vast bounds: where they first stand, and which are in a policy's way.

A vast bound, such as a million, also means "no limit". Scales taken from it would hide any error.
Walls are kept as a ``box``, which is the task with them as its bounds. ``sides`` are arrays with
a row for the lower bounds and one for the upper.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._discretisation.policy import Policy
from .._discretisation.stepper import Stepper
from .._methods.certificate import Inspection
from .._methods.lines import Line
from .._methods.survey import Survey
from .._statement.task import Task

STRIDE = 10  # the factor by which a wall moves out; a bound that is no further needs none
MOVES = 10  # of the walls at most: as from a rate to the world's population
_OUTWARD = np.array([[-1], [1]])
_WALLS = 10.0 ** np.arange(15, -16, -1)  # where the first may stand, in any units that a model has
#: A slight effort moves some state by a share of its size that is more than rounding and less than
#: this, and ten times less effort does under half as much.
_ROUNDING, _SLIGHT, _UNSATED = 1e-9, 0.3, 2
_FIRST = 1000  # times the greatest slight effort: where the first wall stands
_VAST = 100  # if no effort is slight, a wall stands at 1 in front of any bound over this
_CLEAR = 0.9  # of the way to a wall: a control that goes further is pressing on it
_MARGIN = 2  # times the tangent's fall, which a valley must beat in spite of rounding


def around(task: Task, policies: Sequence[Policy] = ()) -> Survey:
    """That of the nearest box which these policies are clear of."""
    whole = Survey(Stepper(task))
    box = _first(whole)
    for policy in policies:
        while (sides := pressing(task, box, policy)).any():
            box = moved(task, box, sides)
    return Survey(Stepper(box)) if walled(task, box).any() else whole


def moved(task: Task, box: Task, sides: np.ndarray, factor: float = STRIDE) -> Task:
    """The box with these walls further out, but never past a bound."""
    return _boxed(task, np.where(sides, factor, 1) * room(box))


def room(task: Task) -> np.ndarray:
    """How far each side is from rest."""
    return np.abs(_bounds(task) - _rest(task))


def walled(task: Task, box: Task) -> np.ndarray:
    """Which sides of the box are walls."""
    return _bounds(box) != _bounds(task)


def pressing(task: Task, box: Task, policy: Policy) -> np.ndarray:
    """Which walls the controls come near."""
    u = policy.u[policy.acts]
    furthest = _OUTWARD * ([u.min(axis=(0, 1)), u.max(axis=(0, 1))] - _rest(task))
    return walled(task, box) & (furthest > _CLEAR * room(box))


def hiding(task: Task, found: Inspection) -> np.ndarray:
    """Which walls have a lower valley of the Hamiltonian behind them."""
    box, sides = found.stepper.task, walled(task, found.stepper.task)
    for side, k in np.argwhere(sides).tolist():
        own = np.zeros_like(sides)
        own[side, k] = True
        wider = (moved(task, box, own, STRIDE**count) for count in range(MOVES + 1))
        leaps = (_leap(Line(found.point.within(each), k)) for each in wider)
        inside = next(leaps)
        sides[side, k] = any(leap > inside + found.slack for leap in leaps)
    return sides


def _leap(line: Line) -> float:
    """What the lowest level would gain, beyond all that a convex Hamiltonian could."""
    if not line.wavy:
        return 0
    rise, move = line.lowest(line.rise, line.room)
    tangent = np.minimum(line.point.tangent[..., line.k] * move, 0)
    falls = np.fmax(_MARGIN * tangent - rise, 0)
    return float(line.point.run.policy.weights @ falls.mean(axis=1))


def _bounds(task: Task) -> np.ndarray:
    return np.array(list(task.bounds.values())).reshape(-1, 2).T


def _rest(task: Task) -> np.ndarray:
    return np.clip(0, *_bounds(task))


def _boxed(task: Task, distances: np.ndarray) -> Task:
    walls = _rest(task) + _OUTWARD * distances
    ends = np.where(distances < room(task), walls, _bounds(task)).T.tolist()
    return replace(task, bounds=dict(zip(task.bounds, map(tuple, ends), strict=True)))


def _first(whole: Survey) -> Task:
    distances = room(task := whole.stepper.task)
    for side, k in np.argwhere(distances > 0).tolist():
        way, bound = _OUTWARD[side] * np.eye(len(task.bounds))[k], distances[side, k]
        walls = _WALLS[bound > _WALLS]
        if (number := _first_slight(whole, way, walls / _FIRST)) is None:
            unit = max(abs(whole.rest[k]), 1)
            distances[side, k] = unit if bound > _VAST * unit else bound
        elif number or np.isinf(bound):
            distances[side, k] = walls[number]
    return _boxed(task, distances)


def _first_slight(survey: Survey, way: np.ndarray, efforts: np.ndarray) -> int | None:
    """The number of the first of these falling efforts that is slight, if any is."""
    if survey.idle is None:
        return None
    idle, sizes = survey.idle.coarse, np.abs(survey.idle.coarse.x).max(axis=0)

    def sway(effort: float) -> np.ndarray:
        run = survey.stepper.forward(idle.policy.with_control(survey.rest + effort * way))
        return np.abs(run.x - idle.x).max(axis=0) / sizes if run.finite else np.nan * sizes

    for number, (more, less) in enumerate(pairwise(map(sway, efforts))):
        if ((more > _ROUNDING) & (more < _SLIGHT) & (more > _UNSATED * less)).any():
            return number
    return None
