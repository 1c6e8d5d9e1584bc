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
    """The ``program`` in unknowns ``w``, of which some are roots of the distance from a bound."""

    def __init__(self, survey: Survey, program: Program) -> None:
        self.program, controls = program, program.layout.controls
        degrees = np.append(survey.roots, 1)[controls]
        low, high = program.lower[program.chosen], program.upper[program.chosen]
        ranges = high - low
        (own,) = np.nonzero((degrees != 1) & (ranges > 0) & (ranges < np.inf))
        self._which = program.chosen.start + own
        self._degree, self._sign = abs(degrees[own]), np.sign(degrees[own])
        self._bound = np.where(degrees > 0, low, high)[own]
        blunt = (self._bound != 0) | (survey.stepper.low[controls[own]] != 0)
        nearest = np.maximum(_LEAST**self._degree, _ROUNDING * blunt)
        self.guess = self._with(program.guess, abs(program.guess[self._which] - self._bound))
        self.lower = self._with(program.lower, nearest)
        self.upper = self._with(program.upper, ranges[own])

    def _with(self, z: np.ndarray, distances: np.ndarray) -> np.ndarray:
        w = z.copy()
        w[self._which] = distances ** (1 / self._degree)
        return w

    def unknowns(self, w: np.ndarray) -> np.ndarray:
        """The program's own. A root at its least is on the bound."""
        z, roots = w.copy(), (w * (w > self.lower))[self._which]
        z[self._which] = self._bound + self._sign * roots**self._degree
        return z

    def _change(self, w: Any) -> tuple[Any, Any, Any]:
        """The program's unknowns, and their first and second derivatives by ``w``."""
        z, rate, bend = ca.MX(w), ca.MX.ones(w.size1()), ca.MX.zeros(w.size1())
        which = self._which.tolist()
        z[which] = self._bound + self._sign * w[which] ** self._degree
        rate[which] = self._sign * self._degree * w[which] ** (self._degree - 1)
        bend[which] = (self._degree - 1) * rate[which] / w[which]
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
