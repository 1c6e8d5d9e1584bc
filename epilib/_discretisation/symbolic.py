"""SymPy expressions as CasADi ones."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import casadi as ca
import sympy as sp

from .._statement.system import System

_FUNCTIONS = {sp.exp: ca.exp, sp.log: ca.log, sp.sin: ca.sin, sp.cos: ca.cos, sp.tanh: ca.tanh}
#: The same as +, * and **, which take six times as long to find out their operands' types.
_OPERATIONS = {sp.Add: ca.OP_ADD, sp.Mul: ca.OP_MUL, sp.Pow: ca.OP_POW}
_DUST = 1e-14  # by which rounding can take 1 - u below 0, with u on its bound
_TINY = 1e-100  # as good as 0, and yet its powers down to -2 are finite


class Symbols:
    """The states ``x``, controls ``u``, ``time`` and parameters ``p`` of a model.

    ``time`` has two entries: the time itself, and a time at which step, min, max and abs choose
    their branch. With the second in the middle of a step, the whole step is smooth, up to its ends.
    """

    def __init__(self, system: System) -> None:
        groups = [system.vector(names) for names in (system.states, system.controls)]
        groups.append(system.vector(system.parameters))
        self.x, self.u, self.p = vectors = [ca.SX.sym("v", len(group)) for group in groups]
        self.time = ca.SX.sym("time", 2)
        self.point = [self.x, self.u, self.time, self.p]
        self._controls = groups[1]
        self._powers: list[list[Any]] = []  # of controls, and fractional: the base and the exponent
        self._known = {system.symbols["t"]: self.time[0]}
        for group, vector in zip(groups, vectors, strict=True):
            self._known |= dict(zip(group, vector.elements(), strict=True))

    def column(self, expressions: Iterable[sp.Expr]) -> Any:
        return ca.vertcat(ca.SX(0, 1), *map(self._translate, expressions))

    def under_zero_roots(self) -> Any:
        """For each control, how many of the roots translated so far have it in them, and vanish."""
        counts = ca.SX.zeros(self.u.size1())
        for base, exponent in self._powers:
            vanishes = ca.logic_and(ca.fabs(base) < _DUST, exponent < 1)
            counts += vanishes * ca.DM(ca.which_depends(base, self.u, 1, False))
        return counts

    def _translate(self, expression: sp.Expr) -> Any:
        if expression not in self._known:
            self._known[expression] = self._build(expression)
        return self._known[expression]

    def _build(self, expression: sp.Expr) -> Any:
        if expression.is_number:
            return ca.SX(float(expression))
        if any(map(_is_sigmoid, sp.Mul.make_args(expression))):
            factor, exponent = self._apart(expression)
            return factor * ca.exp(exponent)
        if isinstance(expression, sp.log) and expression.has(sp.exp):
            factor, exponent = self._apart(expression.args[0])
            return ca.log(factor) + exponent
        parts = [self._translate(part) for part in expression.args]
        if expression.is_Pow and not expression.exp.is_Integer and expression.has(*self._controls):
            self._powers.append(parts)
            return _fractional_power(*parts)
        if expression.func in _OPERATIONS:
            return reduce(partial(ca.SX.binary, _OPERATIONS[expression.func]), parts)
        if isinstance(expression, sp.Heaviside):
            return self._branch(parts[0], 1, 0)
        if isinstance(expression, sp.Abs):
            return self._branch(parts[0], parts[0], -parts[0])
        if isinstance(expression, sp.Max):
            return reduce(lambda a, b: self._branch(a - b, a, b), parts)
        if isinstance(expression, sp.Min):
            return reduce(lambda a, b: self._branch(a - b, b, a), parts)
        return _FUNCTIONS[expression.func](*parts)

    def _apart(self, expression: sp.Expr) -> tuple[Any, Any]:
        """The value as ``factor * exp(exponent)``, so that a steep sigmoid cannot overflow."""
        if isinstance(expression, sp.exp):
            return 1, self._translate(expression.exp)
        if expression.is_Pow and expression.exp.is_number:
            (factor, exponent), power = self._apart(expression.base), float(expression.exp)
            return factor**power, exponent * power
        if not ((expression.is_Add or expression.is_Mul) and expression.has(sp.exp)):
            return self._translate(expression), 0
        factors, exponents = zip(*map(self._apart, expression.args), strict=True)
        if expression.is_Mul:
            return reduce(ca.times, factors), sum(exponents)
        top = reduce(ca.fmax, exponents)
        return sum(a * ca.exp(b - top) for a, b in zip(factors, exponents, strict=True)), top

    def _branch(self, test: Any, if_not_negative: Any, otherwise: Any) -> Any:
        chosen = ca.substitute(test, self.time[0], self.time[1]) >= 0
        return ca.if_else(chosen, if_not_negative, otherwise)


def _fractional_power(base: Any, exponent: Any) -> Any:
    """At 0, a vast derivative stands for an infinite one, so that 0 times that is still 0."""
    base = ca.if_else(ca.logic_and(base > -_DUST, base < 0), 0, base)
    return (base + _TINY * (base == 0)) ** exponent - ca.if_else(base == 0, _TINY**exponent, 0)


def _is_sigmoid(factor: sp.Expr) -> bool:
    """Whether it divides by something with an exponential, as 1/(1 + exp(-t)) does."""
    base, power = factor.as_base_exp()
    return bool(power.is_number and power.is_negative and base.has(sp.exp))
