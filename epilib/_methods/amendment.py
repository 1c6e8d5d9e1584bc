"""The arcs that the maximum principle asks for, given the adjoints of an answer with wrong ones.

The laws are the limits that the linear controls meet at their `vertex`.
"""

from __future__ import annotations

from itertools import groupby

import numpy as np

from .arcs import BOUNDS, SINGULAR, Junction, Law, Laws, holding
from .certificate import Inspection
from .vertex import vertex

_MET = 1e-9  # of a range, or of a path's scale: the simplex method meets a limit to rounding


def amended(found: Inspection, junctions: list[Junction]) -> list[Junction] | None:
    """``None`` if no control holds a cap that has it in its formula, or if no arc should change.

    A control stays as it is on a singular arc, and wherever it holds a state at its cap.
    """
    policy, survey = found.run.policy, found.survey
    old = Laws.on(policy, junctions)
    capped = np.isin(old.paths, np.flatnonzero(found.stepper.kernels.mixed))
    firm = capped | np.isin(old.kinds, BOUNDS)
    if not capped.any() or not (best := vertex(found.point, found.policy.mesh, firm, found.tol)):
        return None
    shares, rides = best.shares, best.room < _MET
    kinds = np.select([~firm, shares < _MET, shares > 1 - _MET], ["", *BOUNDS], "singular")
    asked = holding(survey, kinds, rides)
    firm &= asked.kinds != "singular"
    laws = Laws(*(np.where(firm, *pair) for pair in zip(asked, old, strict=True)))
    new = [
        Junction(float(policy.mesh.t[first]), k, law)
        for k in np.flatnonzero(survey.switching).tolist()
        for law, first, _ in laws.stretches(k)
    ]
    return new if _order(new) != _order(junctions) else None


def with_last_arcs(found: Inspection, junctions: list[Junction]) -> list[Junction] | None:
    """With an arc at a bound for each control that would gain by one, just before the horizon.

    It can be far briefer than a cell, as when an effort comes too late to lower a final cost.
    """
    times, added = found.point.ends[2][:, 0], []
    for k, last in {junction.control: junction for junction in junctions}.items():
        slope = found.point.slopes[0][..., k].ravel()
        law, before = Law(BOUNDS[int(slope[-1] < 0)]), np.flatnonzero(slope * slope[-1] < 0)
        if last.law not in (law, SINGULAR) and len(before) and times[before[-1]] > last.time:
            gains = found.gains[k].off_ceilings(found.tolerance("constraints"))
            turn = before[-1] + np.arange(2)
            if gains[turn[0] // 2 :].sum() > found.tol * found.scale:
                time = np.interp(0, slope[turn] * np.sign(slope[-1]), times[turn])
                added.append(Junction(float(time), k, law))
    return junctions + added if added else None


def _order(junctions: list[Junction]) -> list[set[tuple[int, Law]]]:
    """The laws that begin together, from first to last."""
    groups = groupby(sorted(junctions), lambda junction: junction.time)
    return [{(j.control, j.law) for j in group} for _, group in groups]
