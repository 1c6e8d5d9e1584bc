"""Any scheme, with some states taken in logarithms.

Those states stay positive, and their exponential growth or decay is exact on a step of any length.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca

from . import Interpolant, Rule, Scheme

EMPTY = 1e-140  # a smaller state is stepped as it is: its logarithm's derivatives would overflow
#: E-folds in one step. A step that is too long can send a state to exactly 0, and so can the finer
#: ones that should show it up. A steeper fall therefore gives NaN, which has the step cut.
_STEEPEST = 100


@dataclass(frozen=True)
class _Step:
    inner: Scheme
    logged: tuple[bool, ...]

    def __call__(self, rates: Rule, start: Any, h: Any) -> tuple[Any, Interpolant]:
        logs = ca.SX.zeros(start.size1())
        for k, logged in enumerate(self.logged):
            logs[k] = start[k] > EMPTY if logged else 0

        def values(change: Any) -> Any:
            return start * ca.exp(logs * change) + (1 - logs) * change

        def rule(change: Any, s: Any) -> Any:
            return rates(values(change), s) / (logs * values(change) + (1 - logs))

        end, inside = self.inner.step(rule, ca.SX.zeros(start.size1()), h)
        after = ca.if_else(logs * end >= -_STEEPEST, values(end), math.nan)
        return after, lambda s: values(inside(s))


def in_logarithms(scheme: Scheme, logged: tuple[bool, ...]) -> Scheme:
    return scheme._replace(step=_Step(scheme, logged))


def only_for(scheme: Scheme, states: Iterable[bool]) -> Scheme:
    """The same scheme, with no other states in logarithms."""
    if not isinstance(step := scheme.step, _Step):
        return scheme
    return in_logarithms(step.inner, tuple(map(all, zip(step.logged, states, strict=True))))
