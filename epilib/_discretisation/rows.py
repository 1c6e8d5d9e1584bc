"""A problem's cost and constraints as the two tables that the methods and the certificate read."""

from __future__ import annotations

import math
from typing import NamedTuple

import sympy as sp

from .._statement.task import Constraint, Task
from .caps import levelled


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
