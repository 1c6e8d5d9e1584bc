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
_NEAR = 2  # times its least size: a parabola that grazes 0 has no three samples running under it
_SAMPLES = 1001  # even times at which a limit is read
_QUARTERS = (0.25, 0.5, 0.75)  # of each spell between corners, which may be briefer than their gaps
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
    """A cap on states whose limit swings widely over time, as a share of that limit.

    No one scale would do for both the 0.1 and the 0.0001 of ``I <= 0.1 - 0.0999*step(t - 50)``.
    """
    system, t = task.system, task.system.symbols["t"]
    timed = sp.Add(*(term for term in sp.Add.make_args(cap.expression) if term.has(t)))
    if timed == 0 or system.controls_in(cap.expression):
        return cap
    at_first = {system.symbols[name]: sp.Float(x) for name, x in task.initial.items()}
    limit = cap.high - timed.xreplace(at_first)
    if not _swings(levels := _over_time(task, limit)):
        return cap
    size = sp.sqrt(limit**2 + float(_PADDING * np.abs(levels).min()) ** 2)  # never 0 in between
    rest = cap.expression - timed  # apart, or the limit's large terms would round it off
    return replace(cap, expression=rest / size + (timed - cap.high + size) / size, high=1)


def _swings(levels: np.ndarray) -> bool:
    """Whether they keep a sign, and stay a while near their least size: they do not graze 0."""
    sizes = levels * np.sign(levels[0])
    low = sizes <= _NEAR * sizes.min()
    stays = (low[:-2] & low[1:-1] & low[2:]).any()
    return bool(stays and 0 < _SWING * sizes.min() < sizes.max() < np.inf)


def _over_time(task: Task, function: sp.Expr) -> np.ndarray:
    """At even times, and at three between each two corners."""
    symbols, edges = Symbols(task.system), np.unique([0, *task.corners, task.longest])
    between = edges[:-1] + np.outer(_QUARTERS, np.diff(edges))
    times = np.union1d(np.linspace(0, task.longest, _SAMPLES), between)
    loop = Loop([symbols.time, symbols.p], [symbols.column([function])])
    parameters = np.array(list(task.system.parameters.values()))
    return loop(times.repeat(2).reshape(-1, 2), parameters)[0].ravel()
