"""A change of the optimiser's unknowns, for a control that enters through a root.

``sqrt(u)`` has an infinite slope at 0, so an optimum there has an infinite multiplier, which IPOPT
never reaches. With ``u = w^2``, the same optimum is an ordinary one in ``w``.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .program import Program
from .survey import Survey

_LEAST = 1e-9  # of a root: it changes no total, and the chain rule is not yet lost in rounding
_ROUNDING = 1e-15  # of a range: any nearer to a bound other than 0, and a control is on it


class Rooted:
    """The ``program`` in unknowns ``w``, of which some stand for a share of a control's range.

    That share is ``1 - (1 - w^a)^b``, with ``a`` and ``b`` the `Survey.roots` at the two bounds.
    """

    def __init__(self, survey: Survey, program: Program) -> None:
        self.program, controls = program, program.layout.controls
        low, high = program.lower[program.chosen], program.upper[program.chosen]
        (own,) = np.nonzero(np.append(survey.steep, False)[controls] & (low < high))
        self._which, self._low, self._high = program.chosen.start + own, low[own], high[own]
        self._a, self._b = degrees = survey.roots[:, controls[own]]
        margins = (degrees > 1) * _LEAST**degrees
        exact = (self._a > 1) & (self._low == 0) & (survey.stepper.low[controls[own]] == 0)
        shares = (program.guess[self._which] - self._low) / (self._high - self._low)
        self.guess = self._with(program.guess, shares.clip(0, 1 - _ROUNDING))
        self.lower = self._with(program.lower, np.maximum(margins[0], _ROUNDING * ~exact))
        self.upper = self._with(program.upper, 1 - np.maximum(margins[1], _ROUNDING))

    def _with(self, z: np.ndarray, shares: np.ndarray) -> np.ndarray:
        w = z.copy()
        w[self._which] = (-np.expm1(np.log1p(-shares) / self._b)) ** (1 / self._a)
        return w

    def unknowns(self, w: np.ndarray) -> np.ndarray:
        """The program's own. A root at its limit is on the bound."""
        z, ends = w.copy(), np.array([w <= self.lower, w >= self.upper])[:, self._which]
        z[self._which] = np.select(ends, [self._low, self._high], self._value(w[self._which], np))
        return z

    def _value(self, w: Any, library: Any) -> Any:
        share = -library.expm1(self._b * library.log1p(-(w**self._a)))
        return self._low + (self._high - self._low) * share

    def _change(self, w: Any) -> tuple[Any, Any, Any]:
        """The program's unknowns, and their first and second derivatives by ``w``."""
        z, rate, bend = ca.MX(w), ca.MX.ones(w.size1()), ca.MX.zeros(w.size1())
        which, a, b = self._which.tolist(), self._a, self._b
        rise, rest = a * w[which] ** (a - 1), 1 - w[which] ** a
        z[which] = self._value(w[which], ca)
        rate[which] = (self._high - self._low) * b * rest ** (b - 1) * rise
        bend[which] = rate[which] * ((a - 1) / w[which] - (b - 1) * rise / rest)
        return z, rate, bend

    def functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """`Program.functions`, by the chain rule."""
        nlp, by_z = self.program.functions()
        if not len(self._which):
            return nlp, by_z
        w, p = ca.MX.sym("w", len(self.guess)), ca.MX.sym("p", 0)
        sigma, prices = ca.MX.sym("sigma"), ca.MX.sym("prices", nlp["g"].size1())
        z, rate, bend = self._change(w)
        (cost, slopes), (rows, jacobian) = by_z["grad_f"](z, p), by_z["jac_g"](z, p)
        hessian = ca.diag(rate) @ by_z["hess_lag"](z, p, sigma, prices) @ ca.diag(rate)
        hessian += ca.diag(bend * (sigma * slopes + jacobian.T @ prices))
        f, g = ca.substitute([nlp["f"], nlp["g"]], [nlp["x"]], [z])
        return {"x": w, "f": f, "g": g}, {
            "grad_f": ca.Function("rooted", [w, p], [cost, rate * slopes]),
            "jac_g": ca.Function("rooted", [w, p], [rows, jacobian @ ca.diag(rate)]),
            "hess_lag": ca.Function("rooted", [w, p, sigma, prices], [hessian]),
        }
