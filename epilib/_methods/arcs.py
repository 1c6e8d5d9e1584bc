"""Reading the bang, singular and boundary arcs of the linear controls off an answer."""

from __future__ import annotations

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection
from .lagrangian import RIDING, spells
from .survey import Survey

BOUNDS = ("lower", "upper")
BRIEF = 2  # cells: a stretch of no more than these may be an artefact of the mesh
_CHATTER = 3  # doubtful places: with more, no reading is going to be right
_EASE = 0.005  # of the horizon: the first guess at a singular arc that the cells do not show
_HOVER = 1e-3  # of a control's size: this near, a rough control is meant to be on its bound


class Arc(NamedTuple):
    """From ``start`` to ``end``, ``control`` is "lower", "upper", "singular" or "boundary".

    On a boundary arc it holds a constraint exactly at its limit.
    """

    control: str
    kind: str
    start: float
    end: float


class Junction(NamedTuple):
    """The time at which the control with this index starts an arc of this kind.

    The kind is an `Arc`'s, or "easing": a brief singular arc that ends a boundary arc.
    """

    time: float
    control: int
    kind: str


class _Stretch(NamedTuple):
    """The cells ``first`` to ``last - 1``."""

    kind: str
    first: int
    last: int

    @property
    def long(self) -> bool:
        return self.last - self.first > BRIEF


def _riding(found: Inspection, paths: np.ndarray | bool = True) -> np.ndarray:
    """The cells on which one of these paths is at its ceiling."""
    return (found.rides & paths).any(axis=1)


def _kinds(found: Inspection, k: int, hover: float) -> np.ndarray:
    """That of a control on each cell. With ``hover``, a sloping cell need only touch its bound."""
    stepper, u, firsts = found.stepper, found.policy.u[:, :, k], found.candidate.first_steps
    hover *= max(np.abs(u).max(), _HOVER * (stepper.high[k] - stepper.low[k]))
    over = np.logical_or if hover and found.candidate.cells is not None else np.logical_and
    near = (np.abs(u - end[k]) <= hover for end in (stepper.low, stepper.high))
    bounds = (over.reduceat(over.reduce(each, axis=1), firsts) for each in near)
    return np.select([*bounds, _riding(found)], [*BOUNDS, "boundary"], "singular")


def _capped(found: Inspection, k: int, kinds: np.ndarray) -> np.ndarray:
    """The cells on which a control follows a cap with it in its formula, even onto a bound."""
    capped = np.zeros(len(kinds), bool)
    for cells in spells(_riding(found, found.stepper.kernels.enters[:, k])):
        capped[cells] = "boundary" in kinds[cells]
    return capped


def _stretches(kinds: np.ndarray) -> list[_Stretch]:
    edges = [0, *(1 + np.flatnonzero(kinds[1:] != kinds[:-1])).tolist(), len(kinds)]
    return [_Stretch(str(kinds[first]), first, last) for first, last in pairwise(edges)]


def read(found: Inspection) -> list[Arc]:
    """The arcs exactly as they stand in an answer, cell by cell if it has cells."""
    names, firsts = found.stepper.task.system.controls, found.candidate.first_steps
    t = [*found.policy.mesh.t[firsts].tolist(), found.policy.horizon]
    return [
        Arc(names[k], kind, t[first], t[last])
        for k in np.flatnonzero(found.survey.switching).tolist()
        for kind, first, last in _stretches(_kinds(found, k, 0))
    ]


def inside_bounds(survey: Survey, policy: Policy) -> np.ndarray:
    """Which steps have a linear control on a singular or boundary arc."""
    inside = (policy.u > survey.stepper.low) & (policy.u < survey.stepper.high)
    return (inside & survey.switching).any(axis=(1, 2))


def _felt_at_once(found: Inspection) -> bool:
    """Whether each ridden path feels a control at once. If not, it tends to be met by chatter."""
    system, firsts = found.stepper.task.system, found.pair.nodes[found.candidate.first_steps]
    counts = np.maximum.reduceat(found.point.excess > RIDING, firsts).sum(axis=0)
    for path, count in zip(found.stepper.rows.paths, counts, strict=True):
        rates = [f for name, f in system.equations.items() if path.has(system.symbols[name])]
        if count > BRIEF + 1 and not system.controls_in(path, *rates):
            return False
    return True


class Reading:
    """The ``junctions`` that a rough answer seems to have, control by control.

    Stretches along a control's own cap are believed. So are long ones at a bound, and once the
    switches have ``slid``, brief ones too.
    What lies between them is a switch, or an arc inside the bounds. ``doubts`` counts the places
    that may hide an arc too brief for the cells. With ``bangs``, everything between is a switch.
    """

    def __init__(self, rough: Inspection, slid: bool = False, bangs: bool = False) -> None:
        self._rough, self._slid, self._bangs, self.doubts = rough, slid, bangs, 0
        self._inside = False  # whether a control is anywhere off both its bounds and its own caps
        self._firsts = rough.candidate.first_steps
        self._t = np.append(rough.policy.mesh.t[self._firsts], rough.policy.horizon)
        self._pinned = np.isin(self._t, [*rough.survey.timeline.pins, self._t[-1]])
        self.junctions = [
            Junction(float(time), k, kind)
            for k in np.flatnonzero(rough.survey.switching).tolist()
            for kind, time in self._arcs(k)
        ]

    @property
    def chatters(self) -> bool:
        """Whether arcs inside the bounds are mixed up with many brief ones."""
        return self._inside and self.doubts > _CHATTER

    @property
    def hopeless(self) -> bool:
        """Whether no sequence of junctions is going to fit."""
        return self.chatters or self._inside and not _felt_at_once(self._rough)

    def rides_more(self, others: list[Junction]) -> bool:
        """Whether it may fit, and has more boundary arcs than these junctions."""
        own, other = ([j.kind for j in each].count("boundary") for each in (self.junctions, others))
        return own > other and not self.hopeless

    @property
    def eased(self) -> list[Junction]:
        """The junctions, if each path leaves its ceiling by a singular arc too brief to be seen."""
        eased, held = self.junctions[:1], _riding(self._rough, self._rough.stepper.kernels.mixed)
        for before, after in pairwise(self.junctions):
            leaves = before.kind == "boundary" and after.kind in BOUNDS and after.time > before.time
            time = max(after.time - _EASE * self._t[-1], (before.time + after.time) / 2)
            if leaves and not held[self._t.searchsorted(time) - 1]:
                eased.append(Junction(time, before.control, "easing"))
            eased.append(after)
        return eased

    def _believed(self, stretch: _Stretch, capped: np.ndarray) -> bool:
        if stretch.kind == "boundary":
            return bool(capped[stretch.first : stretch.last].all())
        at_a_pin = bool(self._pinned[[stretch.first, stretch.last]].any())
        return stretch.kind in BOUNDS and (stretch.long or at_a_pin or self._slid)

    def _arcs(self, k: int) -> list[tuple[str, float]]:
        stepper, t = self._rough.stepper, self._t
        shares = self._rough.policy.u[self._firsts, 0, k] - stepper.low[k]
        dose = np.diff(t) * shares / (stepper.high[k] - stepper.low[k])
        capped = _capped(self._rough, k, kinds := _kinds(self._rough, k, _HOVER))
        stretches = _stretches(np.where(capped, "boundary", kinds))
        kind_from = {stretch.first: stretch.kind for stretch in stretches}
        arcs: list[tuple[str, float]] = []
        for believed, group in groupby(stretches, lambda part: self._believed(part, capped)):
            parts = list(group)
            first, last = parts[0].first, parts[-1].last
            inside = [part for part in parts if part.kind not in BOUNDS]
            if believed or not inside and len(parts) <= BRIEF:
                arcs += [(part.kind, t[part.first]) for part in parts]
            elif (
                self._bangs
                or len(parts) <= BRIEF + 1
                and sum(p.last - p.first for p in inside) <= BRIEF
            ):
                sides = arcs[-1][0] if arcs else None, kind_from.get(last)
                self.doubts += sides[0] == sides[1]
                arcs += _switch(*sides, t[first], t[last], dose[first:last].sum())
            else:
                self._inside = True
                self.doubts += len(inside) < len(parts)
                long = [part for part in inside if part.long] or [_Stretch("singular", first, last)]
                arcs += [(long[0].kind, t[first]), *((p.kind, t[p.first]) for p in long[1:])]
        return arcs


def _switch(
    before: str | None, after: str | None, start: float, end: float, at_upper: float
) -> list[tuple[str, float]]:
    """Bang arcs from ``start`` to ``end`` that spend the time ``at_upper`` at the upper bound.

    Beside a cap on the control, the two sides meet halfway.
    """
    if "boundary" in (before, after):
        return [(before or "boundary", start), (after or "boundary", (start + end) / 2)]
    other = {"lower": "upper", "upper": "lower"}
    spell = {"upper": at_upper, "lower": end - start - at_upper}
    before = before or other[after or "lower"]
    if after != before:
        return [(before, start), (other[before], start + spell[before])]
    return [(other[before], start + spell[before] / 2), (before, end - spell[before] / 2)]
