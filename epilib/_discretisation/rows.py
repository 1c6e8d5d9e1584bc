"""A problem's cost and constraints as the two tables that the methods and the certificate read."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._statement.task import Constraint, Task
from .loop import Loop
from .symbolic import Symbols

_SWING = 5  # a descent may miss a cap by a few per cent of its scale, which must stay a small miss
_PADDING = 0.1  # of the least limit: it changes a share by half a per cent at most
_SAMPLES = 1001  # times at which a cap's limit is looked at, besides one between each two corners


class Total(NamedTuple):
    """What accrues: ``running`` over time, ``pulse`` at each pulse and ``final`` at the end."""

    running: sp.Expr = sp.S.Zero
    pulse: sp.Expr = sp.S.Zero
    final: sp.Expr = sp.S.Zero


class Rows(NamedTuple):
    """``totals[0]`` is the cost to minimise; the others lie between ``least`` and ``most``.

    Each of ``paths`` stays under its entry of ``ceilings`` at all times. A peak cost is one more
    path, the last, whose ceiling is an unknown that is added to the cost.
    """

    totals: tuple[Total, ...]
    least: list[float]
    most: list[float]
    paths: tuple[sp.Expr, ...]
    ceilings: list[float]


def rows(task: Task) -> Rows:
    sign = -1 if task.maximize else 1
    cost = Total(sign * task.running_cost, sign * task.pulse_cost, sign * task.final_cost)
    constraints = [levelled(task, isolated(task, constraint)) for constraint in task.constraints]
    totals = [constraint for constraint in constraints if constraint.kind != "path"]
    paths = [(c.expression, c.high) for c in constraints if c.kind == "path"]
    if task.peak_cost is not None:
        paths.append((task.peak_cost, math.nan))
    return Rows(
        (cost, *(total(task, constraint) for constraint in totals)),
        [constraint.low for constraint in totals],
        [constraint.high for constraint in totals],
        tuple(expression for expression, _ in paths),
        [ceiling for _, ceiling in paths],
    )


def total(task: Task, constraint: Constraint) -> Total:
    """How a budget, or a final constraint, accrues."""
    if constraint.kind == "final":
        return Total(final=constraint.expression)
    if task.at_pulses(constraint.expression):
        return Total(pulse=constraint.expression)
    return Total(running=constraint.expression)


def isolated(task: Task, constraint: Constraint) -> Constraint:
    """The constraint with its constant terms moved into its limits, where they give it a scale."""
    if constraint.kind == "total":
        return constraint
    system = task.system
    variables = system.vector([*system.states, *system.controls, "t"])
    constant, rest = constraint.expression.as_independent(*variables, as_Add=True)
    value = float(constant.xreplace(system.values()))
    low, high = constraint.low - value, constraint.high - value
    return Constraint(constraint.kind, rest, low, high, constraint.label)


def levelled(task: Task, cap: Constraint) -> Constraint:
    """An `isolated` cap whose limit swings widely over time, as a share of that limit.

    No one scale would do for both the 0.1 and the 0.0001 of ``I <= 0.1 - 0.0999*step(t - 50)``.
    """
    system, t = task.system, task.system.symbols["t"]
    terms = (term for term in sp.Add.make_args(cap.expression) if not system.controls_in(term))
    if cap.kind != "path" or not (timed := [term for term in terms if term.has(t)]):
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
