"""An implicit step for stiff models: collocation at three Radau points, known as Radau IIA.

It is stable on a step of any length. Its weights are all positive, so that a control which acts
through a fast state cannot profit from wiggling within a step. Newton's method takes a fixed number
of turns, and so the step can be differentiated like an explicit one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from . import Interpolant, Rule, Scheme

_POINTS = np.array([4 - np.sqrt(6), 4 + np.sqrt(6), 10]) / 10
_POWERS = np.arange(1, len(_POINTS) + 1)
#: From the changes at the points: the coefficients of the cubic through them, and its slopes there.
_TO_CUBIC = np.linalg.inv(_POINTS[:, None] ** _POWERS)
_TO_SLOPES = _POWERS * _POINTS[:, None] ** (_POWERS - 1) @ _TO_CUBIC
_TURNS = 2  # of Newton's method: each gains two orders, and one in a fast state


def _step(rates: Rule, y: Any, h: Any) -> tuple[Any, Interpolant]:
    """Find the changes at which the cubic's slopes are the rates."""
    values, points = ca.SX.sym("y", y.size1()), _POINTS.tolist()
    jacobian = ca.substitute(ca.jacobian(rates(values, points[1]), values), values, y)
    blocks, axes = _uncoupled()
    solve = _factorise(
        ca.kron(ca.SX.eye(y.size1()), blocks) - ca.kron(h * jacobian, ca.DM.eye(len(points)))
    )
    along = changes = ca.SX.zeros(len(points), y.size1())
    for _ in range(_TURNS):
        slopes = ca.vertcat(*(rates(y + changes[k, :].T, s).T for k, s in enumerate(points)))
        misses = h * (np.linalg.inv(axes) @ slopes) - blocks @ along
        along = along + solve(ca.vec(misses)).reshape(along.shape)
        changes = axes @ along
    return y + changes[-1, :].T, lambda s: y + changes.T @ (s**_POWERS @ _TO_CUBIC)


def _uncoupled() -> tuple[Any, np.ndarray]:
    """`_TO_SLOPES` along the axes that split it into two blocks, and so Newton's system too."""
    from scipy.linalg import cdf2rdf

    blocks, axes = cdf2rdf(*np.linalg.eig(_TO_SLOPES))
    return ca.sparsify(ca.DM(blocks)), axes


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
