"""The multipliers that suit a given policy best, for one that comes with none.

The certificate adds up what the maximum principle could gain, and each multiplier times the room
under its limit. By duality, that sum is least for the multipliers of a quadratic program: the
problem with its equations and limits replaced by their tangents at the policy.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._discretisation.accuracy import STATES
from .candidate import Prices
from .ipopt import FAR, REPEATING, ipopt, read_prices
from .lagrangian import Lagrangian
from .layout import Layout, shifts
from .program import Program

#: Of the horizon: the moves at which a slope by a switch's time, or by the horizon, counts for
#: about as much as it does in the certificate.
_SWITCH, _HORIZON = 1e-3, 1e-2
_LEEWAY = 0.01  # of the tolerance: under a limit with no room at all, any price would do
#: Many rows repeat one another, and an adaptive barrier gets lost on them. The run may be cut
#: short: whatever multipliers it reaches, the certificate judges them afresh.
_SETTINGS = FAR | {"mu_strategy": "monotone", "max_iter": 100} | REPEATING


def best_prices(point: Lagrangian, tol: float) -> Prices:
    """``point`` is the policy's run, with no multipliers yet."""
    program = Program(point.survey, point.run, _layout(point))
    gradient, rows, jacobian = program.tangents()
    problem, derivatives = _quadratic(gradient, _bends(point, program), jacobian)
    low, high = _room(program, rows, tol)
    free = program.lower < program.upper
    result, _ = ipopt(
        problem,
        derivatives,
        _SETTINGS | {"tol": _LEEWAY * tol, "acceptable_tol": tol},
        lbx=free * (program.lower - program.guess).clip(max=0),
        ubx=free * (program.upper - program.guess).clip(min=0),
        lbg=low,
        ubg=high,
    )
    return read_prices(program, result, point.run.policy.mesh)


def _layout(point: Lagrangian) -> Layout:
    """Each step or period may shift, unless it is at a cusp; each switch and the end may move.

    As in `Gains.by_shifts`, a control that is in no cap may flatten against its bounds.
    """
    survey, policy, shapes = point.survey, point.run.policy, []
    for k, own in enumerate(point.wholes(None)):
        smooth = ~np.isin(own, own[point.cusps[..., k].any(axis=1)])
        shapes.append(shifts(policy, k, np.flatnonzero(smooth & (policy.weights > 0)), own))
    switches = 1 + np.flatnonzero(survey.switches(policy).any(axis=1))
    layout = Layout(survey, policy, shapes, switches.tolist())
    flattens = np.isin(layout.controls, np.flatnonzero(~point.stepper.kernels.enters.any(axis=0)))
    layout.lower[flattens], layout.upper[flattens] = 0, 1
    layout.tether(len(layout.moving), _HORIZON)
    layout.tether(len(switches), _SWITCH)
    return layout


def _bends(point: Lagrangian, program: Program) -> np.ndarray:
    """The Hamiltonian's curvature in each unknown, where that is positive."""
    own = np.nan_to_num(point.slopes[1].mean(axis=1), posinf=0).clip(min=0)
    bends, span = np.zeros(len(program.guess)), point.stepper.high - point.stepper.low
    bends[program.chosen] = program.layout.summed(own * span) / program.unit
    return bends


def _room(program: Program, rows: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """How far each row may fall and rise. A limit that is broken must only get no worse."""
    low, high = program.rows.low - rows, program.rows.high - rows
    high[program.paths] -= STATES * tol  # which the certificate does not count as room
    low, high = low.clip(max=-_LEEWAY * tol), high.clip(min=_LEEWAY * tol)
    low[program.landings] = high[program.landings] = 0
    return low, high


def _quadratic(gradient: np.ndarray, bends: np.ndarray, jacobian: Any) -> tuple[dict, dict]:
    """In the form of `Program.functions`."""
    move, p = ca.MX.sym("move", len(gradient)), ca.MX.sym("p", 0)
    sigma, prices = ca.MX.sym("sigma"), ca.MX.sym("prices", jacobian.size1())
    cost, rows = ca.dot(move, gradient + bends * move / 2), jacobian @ move
    return {"x": move, "f": cost, "g": rows}, {
        "jac_g": ca.Function("tangent", [move, p], [rows, jacobian]),
        "hess_lag": ca.Function("tangent", [move, p, sigma, prices], [sigma * ca.diag(bends)]),
    }
