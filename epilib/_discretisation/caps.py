"""Caps restated, with the same meaning, so that one scale suits them at all times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from .._statement.task import Constraint, Task
from .loop import Loop
from .symbolic import Symbols

_SWING = 5  # a descent may miss a cap by a few per cent of its scale, which must stay a small miss
_PADDING = 0.01  # of the least limit: it leaves four digits of a share as they are
_SAMPLES = 1001  # times at which a cap's limit is looked at, besides one between each two corners
_GONE = 1e-30  # of a state's initial value: where it starts to count as 0


def levelled(task: Task, cap: Constraint) -> Constraint:
    """The constraint, which has its constants in its limits; or its better form, if it is a cap."""
    return _by_the_moment(task, _per_head(task, cap)) if cap.kind == "path" else cap


def _per_head(task: Task, cap: Constraint) -> Constraint:
    """``beta*S*I <= gamma*I`` matters as much while ``I`` is minute, so only its sign is kept."""
    system, terms = task.system, sp.Add.make_args(cap.expression)
    if cap.high or len(terms) < 2 or system.discrete:
        return cap
    for name, start in task.initial.items():
        x = system.symbols[name]
        common = all(x in sp.Mul.make_args(term) for term in terms)
        if common and start > 0 and _keeps_its_sign(system.equations[name], x):
            sign = x / sp.sqrt(x**2 + (_GONE * start) ** 2)
            return replace(cap, expression=sign * sp.Add(*(term / x for term in terms)))
    return cap


def _keeps_its_sign(rate: sp.Expr, x: sp.Symbol) -> bool:
    """By the look of its rate: nothing is taken from it once it is empty."""
    return not any(term.could_extract_minus_sign() for term in sp.Add.make_args(rate.subs(x, 0)))


def _by_the_moment(task: Task, cap: Constraint) -> Constraint:
    """A cap whose limit swings widely over time, as a share of that limit.

    No one scale would do for both the 0.1 and the 0.0001 of ``I <= 0.1 - 0.0999*step(t - 50)``.
    """
    system, t = task.system, task.system.symbols["t"]
    terms = (term for term in sp.Add.make_args(cap.expression) if not system.controls_in(term))
    if not (timed := [term for term in terms if term.has(t)]):
        return cap
    at_first = {system.symbols[name]: sp.Float(x) for name, x in task.initial.items()}
    limit = cap.high - sp.Add(*timed).xreplace(at_first)
    levels = _over_time(task, limit)
    least, one_sided = np.abs(levels).min(), (levels > 0).all() or (levels < 0).all()
    if not (one_sided and _SWING * least < np.abs(levels).max() < np.inf):
        return cap
    size = sp.sqrt(limit**2 + float(_PADDING * least) ** 2)  # a 0 may lie between samples
    rest = cap.expression - sp.Add(*timed)  # apart, or the limit's large terms would round it off
    return replace(cap, expression=rest / size + (sp.Add(*timed) - cap.high + size) / size, high=1)


def _over_time(task: Task, function: sp.Expr) -> np.ndarray:
    symbols, edges = Symbols(task.system), np.unique([0, *task.corners, task.longest])
    times = np.append(np.linspace(0, task.longest, _SAMPLES), (edges[:-1] + edges[1:]) / 2)
    loop = Loop([symbols.time, symbols.p], [symbols.column([function])])
    return loop(times.repeat(2).reshape(-1, 2), np.array([*task.system.parameters.values()]))[0]
