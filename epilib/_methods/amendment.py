"""The arcs that the maximum principle asks for, given the adjoints of an answer with wrong ones.

At each time, the linear controls minimise the Hamiltonian between their bounds and under their
caps. That is a small linear program, and the limits that its solution meets are the laws.
"""

from __future__ import annotations

from itertools import groupby

import numpy as np
from scipy import sparse

from .._discretisation.kernels import MIDDLE
from .arcs import BOUNDS, Junction, Law, Laws, holding
from .certificate import Inspection

_MET = 1e-9  # of a range, or of a path's scale: the simplex method meets a limit to rounding


def amended(found: Inspection, junctions: list[Junction]) -> list[Junction] | None:
    """``None`` if no control holds a cap that has it in its formula, or if no arc should change.

    A control stays as it is on a singular arc, and wherever it holds a state at its cap.
    """
    policy, survey = found.run.policy, found.survey
    old = Laws.on(policy, junctions)
    capped = np.isin(old.paths, np.flatnonzero(found.stepper.kernels.mixed))
    firm = capped | np.isin(old.kinds, BOUNDS)
    if not capped.any() or (vertex := _vertex(found, firm)) is None:
        return None
    shares, rides = vertex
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


def _order(junctions: list[Junction]) -> list[set[tuple[int, Law]]]:
    """The laws that begin together, from first to last."""
    groups = groupby(sorted(junctions), lambda junction: junction.time)
    return [{(j.control, j.law) for j in group} for _, group in groups]


def _switching(found: Inspection) -> np.ndarray:
    """dH/du on the fine steps, without the sawtooth that the multipliers at samples give it."""
    # Not the Lagrangian's own slopes: in a stiff model, the caps' multipliers cancel those.
    point, fine = found.point, found.run.policy.mesh.middles
    slopes = found.stepper.slopes(point.ends, point.weights)[0]
    means = slopes.reshape(len(found.policy), -1, slopes.shape[1]).mean(axis=1)
    return np.column_stack([np.interp(fine, found.policy.mesh.middles, each) for each in means.T])


def _vertex(found: Inspection, firm: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """In the middle of each step, the best shares of the controls' ranges, and the caps met."""
    from scipy.optimize import linprog

    stepper, run, point = found.stepper, found.run, found.point
    span = stepper.high - stepper.low
    shares = np.nan_to_num((run.policy.values[:, 1] - stepper.low) / span)
    slopes = _switching(found) * span * run.policy.horizon / found.scale
    slopes += found.tol * (1 - 2 * shares)  # where the cost hardly cares, a bound is kept
    normals = stepper.leverage(run, MIDDLE) * stepper.kernels.enters
    normals *= span / point.path_scales[:, None]
    room = (point.ceilings - run.paths[:, MIDDLE]) / point.path_scales
    room = np.where((normals * firm[:, None]).any(axis=2), room, 1)  # any other row is idle
    limits = np.stack([-shares * firm, (1 - shares) * firm], axis=2).reshape(-1, 2)
    rows = sparse.block_diag(normals)
    best = linprog(slopes.ravel() / found.tol, rows, room.ravel(), bounds=limits)
    if not best.success:
        return None
    return shares + best.x.reshape(shares.shape), best.slack.reshape(room.shape) < _MET
