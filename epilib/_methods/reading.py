"""Guessing the junctions of the linear controls from an answer that is constant on cells."""

from __future__ import annotations

from itertools import groupby, pairwise

import numpy as np

from .arcs import BOUNDS, EASING, NO_PATH, SINGULAR, Junction, Law, Stretch, meant
from .certificate import Inspection
from .lagrangian import RIDING

_LOWER, _UPPER = map(Law, BOUNDS)
_BRIEF = 2  # cells: a stretch of no more than these may be an artefact of the mesh
_CHATTER = 3  # doubtful places: with more, no reading is going to be right
_EASE = 0.005  # of the horizon: the first guess at a singular arc that the cells do not show
_APART = 0.01  # of a cell: junctions at one time would stay together, so each path's are delayed


def _felt_at_once(found: Inspection) -> bool:
    """Whether each ridden path feels a control at once. If not, it tends to be met by chatter."""
    firsts = found.pair.nodes[found.candidate.first_steps]
    counts = np.maximum.reduceat(found.point.excess > RIDING, firsts).sum(axis=0)
    return bool(found.stepper.kernels.steers[counts > _BRIEF + 1].any(axis=1).all())


def _cells(*stretches: Stretch) -> int:
    return sum(stretch.last - stretch.first for stretch in stretches)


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
        self._firsts, self._laws = rough.candidate.first_steps, meant(rough)
        self._t = rough.candidate.edges
        self._pinned = np.isin(self._t, [*rough.survey.timeline.pins, self._t[-1]])
        self.junctions = [
            Junction(self._apart(time, max(law.path, before.path)), k, law)
            for k in np.flatnonzero(rough.survey.switching).tolist()
            for (before, _), (law, time) in pairwise([(SINGULAR, 0.0), *self._arcs(k)])
        ]

    @property
    def chatters(self) -> bool:
        """Whether arcs inside the bounds are mixed up with many brief ones."""
        return self._inside and self.doubts > _CHATTER

    @property
    def hopeless(self) -> bool:
        """Whether no sequence of junctions is going to fit."""
        return self.chatters or self._crowded or self._inside and not _felt_at_once(self._rough)

    @property
    def _crowded(self) -> bool:
        """Whether more caps on states are ridden than held, as when one repeats another."""
        states = np.flatnonzero(~self._rough.stepper.kernels.mixed)
        ridden, held = self._rough.rides[:, states], np.isin(self._laws.paths, states)
        return bool((held.any(axis=1) & (ridden.sum(axis=1) > held.sum(axis=1))).sum() > _BRIEF)

    @property
    def capped(self) -> bool:
        """Whether a control anywhere holds a cap that has it in its formula."""
        return any(self._capped(junction.law) for junction in self.junctions)

    def rides_more(self, others: list[Junction]) -> bool:
        """Whether it may fit, and has more boundary arcs than these junctions."""
        own, other = (sum(j.law.path != NO_PATH for j in each) for each in (self.junctions, others))
        return own > other and not self.hopeless

    @property
    def eased(self) -> list[Junction]:
        """The junctions, if each state leaves its cap by a singular arc too brief to be seen."""
        eased = self.junctions[:1]
        for before, after in pairwise(self.junctions):
            leaves = before.law.path != NO_PATH and not self._capped(before.law)
            if leaves and after.time > before.time and self._firm(after.law):
                time = max(after.time - _EASE * self._t[-1], (before.time + after.time) / 2)
                eased.append(Junction(time, before.control, EASING))
            eased.append(after)
        return eased

    def _apart(self, time: float, path: int) -> float:
        if time in self._t[self._pinned]:
            return float(time)
        length = np.diff(self._t)[self._t[1:-1].searchsorted(time, "right")]
        return float(time + (path + 1) * _APART * length)

    def _capped(self, law: Law) -> bool:
        """Whether it holds a path that has the control in its formula."""
        return law.path != NO_PATH and bool(self._rough.stepper.kernels.mixed[law.path])

    def _firm(self, law: Law) -> bool:
        return law.kind in BOUNDS or self._capped(law)

    def _believed(self, stretch: Stretch) -> bool:
        at_a_pin = bool(self._pinned[[stretch.first, stretch.last]].any())
        sure = _cells(stretch) > _BRIEF or at_a_pin or self._slid
        return self._capped(stretch.law) or stretch.law.kind in BOUNDS and sure

    def _arcs(self, k: int) -> list[tuple[Law, float]]:
        stepper, t = self._rough.stepper, self._t
        policy, low, high = self._rough.policy, stepper.low[k], stepper.high[k]
        shares = (policy.u[..., k].mean(axis=1) - low) / (high - low)
        dose = np.add.reduceat(policy.mesh.h * shares, self._firsts)
        stretches = self._laws.stretches(k)
        law_from = {stretch.first: stretch.law for stretch in stretches}
        arcs: list[tuple[Law, float]] = []
        for believed, group in groupby(stretches, self._believed):
            parts = list(group)
            first, last = parts[0].first, parts[-1].last
            inside = [part for part in parts if part.law.kind not in BOUNDS]
            if believed or not inside and len(parts) <= _BRIEF:
                arcs += [(part.law, t[part.first]) for part in parts]
            elif self._bangs or len(parts) <= _BRIEF + 1 and _cells(*inside) <= _BRIEF:
                sides = arcs[-1][0] if arcs else None, law_from.get(last)
                self.doubts += sides[0] == sides[1]
                arcs += _switch(*sides, t[first], t[last], dose[first:last].sum())
            else:
                self._inside = True
                self.doubts += len(inside) < len(parts)
                long = [(part.law, t[part.first]) for part in inside if _cells(part) > _BRIEF]
                arcs += [(long[0][0] if long else SINGULAR, t[first]), *long[1:]]
        return arcs


def _switch(
    before: Law | None, after: Law | None, start: float, end: float, at_upper: float
) -> list[tuple[Law, float]]:
    """Bang arcs from ``start`` to ``end`` that spend the time ``at_upper`` at the upper bound.

    An arc along a cap keeps its own cells, so that it meets that of the cap's next holder.
    """
    if after and after.path != NO_PATH:
        return [(before or after, start)]
    if before and before.path != NO_PATH:
        return [(after or before, start)]
    other = {_LOWER: _UPPER, _UPPER: _LOWER}
    spell = {_UPPER: at_upper, _LOWER: end - start - at_upper}
    before = before or other[after or _LOWER]
    if after != before:
        return [(before, start), (other[before], start + spell[before])]
    return [(other[before], start + spell[before] / 2), (before, end - spell[before] / 2)]
