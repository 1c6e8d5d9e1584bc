"""The linear controls that minimise the Hamiltonian between their bounds and under their caps.

At each time that is a small linear program, whose solution is a vertex of those limits. A convex
control that moves with them counts by its tangent, so that the gain is then an upper bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._discretisation.kernels import MIDDLE
from .._discretisation.policy import Mesh
from .lagrangian import Lagrangian


class Vertex(NamedTuple):
    """In the middle of each step, the best ``shares`` of the controls' ranges.

    With them come the relative ``room`` left under each cap, and the step's relative ``gain``.
    """

    shares: np.ndarray
    room: np.ndarray
    gain: np.ndarray


def vertex(point: Lagrangian, coarse: Mesh, moving: np.ndarray, tol: float) -> Vertex | None:
    """Only the ``moving`` controls of each step change. ``None`` if they cannot keep the caps."""
    from scipy.optimize import linprog

    stepper, run, span = point.stepper, point.run, point.stepper.high - point.stepper.low
    shares = np.nan_to_num((run.policy.values[:, 1] - stepper.low) / span)
    slopes = _switching(point, coarse) * span * run.policy.horizon / point.scales[0]
    costs = slopes / tol + 1 - 2 * shares  # where the cost hardly cares, a bound is kept
    normals = stepper.leverage(run, MIDDLE) * stepper.kernels.enters
    normals *= span / point.path_scales[:, None]
    room = (point.ceilings - run.paths[:, MIDDLE]) / point.path_scales
    room = np.where((normals * moving[:, None]).any(axis=2), room, 1)  # any other row is idle
    limits = np.stack([-shares * moving, (1 - shares) * moving], axis=2).reshape(-1, 2)
    best = linprog(costs.ravel(), sparse.block_diag(normals), room.ravel(), bounds=limits)
    if not best.success:
        return None
    moves = best.x.reshape(shares.shape)
    gain = -(slopes * moves).sum(axis=1) * run.policy.mesh.h / run.policy.horizon
    return Vertex(shares + moves, best.slack.reshape(room.shape), gain)


def _switching(point: Lagrangian, coarse: Mesh) -> np.ndarray:
    """dH/du on the fine steps, without the sawtooth that the multipliers at samples give it."""
    # Not the Lagrangian's own slopes: in a stiff model, the caps' multipliers cancel those.
    slopes, fine = point.stepper.slopes(point.ends, point.weights)[0], point.run.policy.mesh.middles
    means = slopes.reshape(len(coarse.h), -1, slopes.shape[1]).mean(axis=1)
    return np.column_stack([np.interp(fine, coarse.middles, each) for each in means.T])
