"""A linearly implicit step for stiff models: Hairer and Wanner's Rosenbrock method RODAS.

It is stable on a step of any length, and needs no iteration, so it can be differentiated like an
explicit step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from . import Interpolant, Rule, Scheme

_DIAGONAL = 0.25
_TIMES = (0, 0.386, 0.21, 0.63, 1, 1)
_DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_ADVANCES = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)
_WEIGHTS = (*_FIFTH, 1, 1)
_BENDS = (
    (
        10.12623508344586,
        -7.487995877610167,
        -34.80091861555747,
        -7.992771707568823,
        1.025137723295662,
    ),
    (
        -0.6762803392801253,
        6.087714651680015,
        16.43084320892478,
        24.76722511418386,
        -6.594389125716872,
    ),
)


def _step(rates: Rule, y: Any, h: Any) -> tuple[Any, Interpolant]:
    values, s = ca.SX.sym("y", y.size1()), ca.SX.sym("s")
    point = ca.vertcat(values, s)
    slopes = ca.substitute(ca.jacobian(rates(values, s), point), point, ca.vertcat(y, 0))
    solve = _factorise(ca.SX.eye(y.size1()) - _DIAGONAL * h * slopes[:, :-1])
    # Where a control rests at 0, the slope of its root in time comes out as 0 times infinity.
    trend = ca.if_else(ca.fabs(slopes[:, -1]) < ca.inf, slopes[:, -1], 0)
    stages: list[Any] = []
    for time, drift, advance, coupling in zip(_TIMES, _DRIFTS, _ADVANCES, _COUPLINGS, strict=True):
        rate = rates(y + _combine(advance, stages), time) + drift * trend
        stages.append(solve(_DIAGONAL * (h * rate + _combine(coupling, stages))))
    change = _combine(_WEIGHTS, stages)
    first, second = (_combine(row, stages) for row in _BENDS)
    return y + change, lambda s: y + s * (change + (1 - s) * (first + s * second))


def _combine(weights: Sequence[float], stages: list[Any]) -> Any:
    return sum(weight * stage for weight, stage in zip(weights, stages, strict=False))


def _factorise(matrix: Any) -> Callable[[Any], Any]:
    """Gaussian elimination, which unlike QR keeps a tiny state accurate beside a huge one."""
    n = matrix.size1()
    rows = [ca.densify(matrix[i, :]).elements() for i in range(n)]
    for k in range(n):
        for row in (row for row in rows[k + 1 :] if not row[k].is_zero()):
            row[k] = row[k] / rows[k][k]
            row[k + 1 :] = [row[j] - row[k] * rows[k][j] for j in range(k + 1, n)]

    def solve(right: Any) -> Any:
        x = ca.densify(right).elements()
        for i in range(n):
            x[i] = x[i] - sum(rows[i][j] * x[j] for j in range(i))
        for i in reversed(range(n)):
            x[i] = (x[i] - sum(rows[i][j] * x[j] for j in range(i + 1, n))) / rows[i][i]
        return ca.vertcat(*x)

    return solve


IMPLICIT = Scheme(_step, order=4, damps=True)
