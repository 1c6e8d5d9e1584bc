"""The bang, singular and boundary arcs of the linear controls, as they stand in an answer."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection
from .lagrangian import spells
from .survey import Survey

BOUNDS = ("lower", "upper")
NO_PATH = -1
_HOVER = 1e-3  # of a control's size: this near, a rough control is meant to be on its bound


class Arc(NamedTuple):
    """From ``start`` to ``end``, ``control`` is "lower", "upper", "singular" or "boundary".

    On a boundary arc it holds a constraint exactly at its limit.
    """

    control: str
    kind: str
    start: float
    end: float


class Law(NamedTuple):
    """What fixes a control on an arc: the arc's ``kind``, and the ``path`` that it holds, if one.

    The kind is an `Arc`'s, or "easing": a brief singular arc that ends a boundary arc.
    """

    kind: str
    path: int = NO_PATH


SINGULAR, EASING = Law("singular"), Law("easing")


class Junction(NamedTuple):
    """The time from which the control with this index follows this law."""

    time: float
    control: int
    law: Law


class Stretch(NamedTuple):
    """The cells ``first`` to ``last - 1``."""

    law: Law
    first: int
    last: int


class Laws(NamedTuple):
    """The two parts of a `Law`, for each cell or step, and each control."""

    kinds: np.ndarray
    paths: np.ndarray

    @classmethod
    def on(cls, policy: Policy, junctions: list[Junction]) -> Laws:
        """A control without junctions has no kind. Of two on one path, the second is singular."""
        kinds, paths = laws = _unheld(np.full(policy.u[:, 0].shape, "", object))
        for time, k, law in junctions:
            kinds[policy.mesh.middles > time, k], paths[policy.mesh.middles > time, k] = law
        for k in range(paths.shape[1]):
            taken = (paths[:, :k] == paths[:, [k]]).any(axis=1) & (paths[:, k] != NO_PATH)
            kinds[taken, k], paths[taken, k] = SINGULAR
        return laws

    def changes(self) -> np.ndarray:
        """For each inner edge and control, whether its law changes there."""
        return (self.kinds[1:] != self.kinds[:-1]) | (self.paths[1:] != self.paths[:-1])

    def stretches(self, k: int) -> list[Stretch]:
        edges = [0, *(1 + np.flatnonzero(self.changes()[:, k])).tolist(), len(self.kinds)]
        return [
            Stretch(Law(str(self.kinds[first, k]), int(self.paths[first, k])), first, last)
            for first, last in pairwise(edges)
        ]


def _bounds(found: Inspection, hover: float) -> np.ndarray:
    """For each cell and control, "lower", "upper" or else "singular".

    With ``hover``, a sloping cell need only touch its bound.
    """
    stepper, u, firsts = found.stepper, found.policy.u, found.candidate.first_steps
    sizes = np.maximum(np.abs(u).max(axis=(0, 1)), _HOVER * (stepper.high - stepper.low))
    over = np.logical_or if hover and found.candidate.cells is not None else np.logical_and
    near = (np.abs(u - end) <= hover * sizes for end in (stepper.low, stepper.high))
    bounds = [over.reduceat(over.reduce(each, axis=1), firsts) for each in near]
    return np.select(bounds, BOUNDS, "singular")


def _ridden(survey: Survey, rides: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each path, with the cells and controls that could be what holds it at its ceiling.

    Caps with controls in them come first, since a peak may be near its top while they are held.
    Of those, one on a single control comes before a shared one, which another could hold.
    """
    kernels = survey.stepper.kernels
    felt = kernels.feels & survey.switching
    order = np.lexsort((felt.sum(axis=1), ~kernels.mixed)).tolist()
    return [(path, np.outer(rides[:, path], felt[path])) for path in order]


def read(found: Inspection) -> list[Arc]:
    """The arcs exactly as they stand in an answer, cell by cell if it has cells."""
    laws = _unheld(_bounds(found, 0))
    for path, able in _ridden(found.survey, found.rides):
        _hold(laws, path, able & (laws.kinds == "singular"))
    names, t = found.stepper.task.system.controls, found.candidate.edges.tolist()
    return [
        Arc(names[k], law.kind, t[first], t[last])
        for k in np.flatnonzero(found.survey.switching).tolist()
        for law, first, last in laws.stretches(k)
    ]


def meant(rough: Inspection) -> Laws:
    """The laws that a rough answer seems to follow."""
    return holding(rough.survey, _bounds(rough, _HOVER), rough.rides)


def holding(survey: Survey, kinds: np.ndarray, rides: np.ndarray) -> Laws:
    """Give each path, wherever it ``rides`` its ceiling, to one of the "singular" controls.

    That is one that the path feels at once, and of those the longest inside its bounds.
    """
    laws, kernels = _unheld(kinds), survey.stepper.kernels
    for path, able in _ridden(survey, rides):
        inside = (able & (laws.kinds == "singular")).T
        offers = [(k, cells) for k in range(len(inside)) for cells in spells(inside[k])]
        for k, cells in sorted(offers, key=lambda o: (~kernels.steers[path, o[0]], -len(o[1]))):
            _hold(laws, path, (cells[(laws.paths[cells] != path).all(axis=1)], k))
    for path in np.flatnonzero(kernels.mixed).tolist():
        for cells in spells(rides[:, path]):
            _follow_onto_bounds(laws, path, cells)
    return laws


def _follow_onto_bounds(laws: Laws, path: int, cells: np.ndarray) -> None:
    """A cap may take its holder right onto a bound, as a supply that falls to nothing does."""
    held, holders = np.nonzero(laws.paths[cells] == path)
    if len(held):
        latest = holders[(held.searchsorted(np.arange(len(cells)), "right") - 1).clip(min=0)]
        idle = laws.paths[cells, latest] == NO_PATH
        _hold(laws, path, (cells[idle], latest[idle]))


def _unheld(kinds: np.ndarray) -> Laws:
    return Laws(kinds, np.full(kinds.shape, NO_PATH))


def _hold(laws: Laws, path: int, where: np.ndarray | tuple) -> None:
    laws.kinds[where], laws.paths[where] = "boundary", path


def inside_bounds(survey: Survey, policy: Policy) -> np.ndarray:
    """Which steps have a linear control on a singular or boundary arc."""
    inside = (policy.u > survey.stepper.low) & (policy.u < survey.stepper.high)
    return (inside & survey.switching).any(axis=(1, 2))
