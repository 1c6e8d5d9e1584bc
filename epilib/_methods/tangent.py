"""The changes of a policy that leave its active constraints as they are, to first order."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._discretisation.kernels import SAMPLES
from .lagrangian import Lagrangian
from .layout import Layout
from .limits import UNPRICED
from .program import Program

LinearMap = Callable[[np.ndarray], np.ndarray]

_REDUNDANT = 1e-12  # lets the projection solve with constraints that repeat each other
#: A row with so many entries, such as a peak's, is weighted so little that it becomes a pivot only
#: at the end. Any sooner, it would make the factors dense.
_DENSE, _SHUNNED = 50, 1e-8
_PIVOT = 0.01  # of its column's largest entry: to insist on that one can also fill the factors


def projection(point: Lagrangian, layout: Layout, units: np.ndarray, held: np.ndarray) -> LinearMap:
    """Onto the changes of the layout's unknowns, in these units, that keep the ``held`` `Limits`.

    A unit of 0 holds an unknown still.
    """
    stepper, (totals, paths) = point.stepper, np.split(held, [len(point.limits)])
    if paths.any():
        program, steps = Program(point.survey, point.run, layout), len(point.run.policy)
        return _along_paths(point, program, totals, paths.reshape(-1, steps).T, units)
    weights = np.eye(len(totals) + 1)[1:][totals]
    normals = [layout.gradient(stepper.backward(point.run, w).by_inputs) for w in weights]
    basis = np.linalg.qr((np.reshape(normals, (-1, len(units))) * units).T)[0]
    return lambda v: (v - basis @ (basis.T @ v)) * (units > 0)


def _along_paths(
    point: Lagrangian, program: Program, totals: np.ndarray, paths: np.ndarray, units: np.ndarray
) -> LinearMap:
    """With a constraint on every step, the states stay unknowns, to keep the system sparse."""
    from scipy.sparse.linalg import splu

    rows = np.zeros(len(program.rows.low), bool)
    rows[program.landings], rows[program.totals] = True, totals
    rows[program.paths] = _kept(point, program, paths)[program.imposed]
    scaling, metric = np.ones(len(program.guess)), np.full(len(program.guess), _REDUNDANT)
    scaling[program.chosen], metric[program.chosen] = units, 1
    metric[program.chosen.stop :] *= _REDUNDANT  # a peak, whose unit may be minute
    jacobian = program.jacobian(program.guess, [])[1].sparse()[rows] @ sparse.diags_array(scaling)
    slack = -_REDUNDANT * sparse.eye_array(rows.sum())
    blocks = [[sparse.diags_array(metric), jacobian.T], [jacobian, slack]]
    matrix = sparse.block_array(blocks, format="csr")
    weights = np.where(np.diff(matrix.indptr) > _DENSE, _SHUNNED, 1)
    system = splu(sparse.csc_array(sparse.diags_array(weights) @ matrix), diag_pivot_thresh=_PIVOT)

    def project(v: np.ndarray) -> np.ndarray:
        right = np.zeros(system.shape[0])
        right[program.chosen] = v
        return system.solve(weights * right)[program.chosen] * (units > 0)

    return project


def _kept(point: Lagrangian, program: Program, held: np.ndarray) -> np.ndarray:
    """A shift can keep one sample a step: the last or, with a control in the path, the dearest.

    A control that can bend keeps them all.
    """
    dearest = np.where(program.imposed, point.nu, -1).argmax(axis=1)
    sample = np.where(point.stepper.kernels.mixed, dearest, len(SAMPLES) - 1)
    one = sample[:, None] == np.arange(len(SAMPLES))[:, None]
    kept = (one | point.followed[:, None] & program.layout.bends) & held[:, None]
    kept[0, 0] |= (point.nu[0, 0] > UNPRICED) & np.isnan(point.stepper.ceilings)  # a first peak
    return kept
