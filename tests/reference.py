"""Problems with known optima, and an integration of a solution that shares no code with epilib.

The optima in ``data/reference.json`` come from a separate solver: RK4 multiple shooting with IPOPT
on 500 and 1,000 intervals, extrapolated and reached from two starts. ``lockdown_budget`` comes from
optimising the start of one block, and ``flatten_the_curve`` and ``exact_singular_arc`` from closed
forms. The first nine are the papers'. The others restate problems from Mathematica Stack Exchange
question 218873 (``sis_treatment``), Lenhart and Workman's lab 7 (``seir_vaccination``), the
epirecipes projects EpiPolicies and sir-julia, and OptimalControl.jl's pull request 937.

``data/hard.json`` has problems with several local optima, brief events, stiffness or linear costs.
Each cost is the lowest known, from collocation; those of ``eradicate`` and ``suppress`` also come
from dynamic programming. ``sidarthe_cap`` follows issue 132 of SciML/EasyModelAnalysis.jl, with
some values of our own; ``algae`` is from CTDirect.jl's tests; and ``tuberculosis`` is Jung, Lenhart
and Feng's (2002), as in Betts's problem 6.16, with its published cost.

In ``data/statements.json``, ``unbounded_maximum`` and ``glucose`` are Lenhart and Workman's labs 1
and 10, ``one_cut`` follows issue 497 of ciemss/pyciemss, ``herd_target`` follows bherisse/socp, and
the rest are ours. The costs come from Radau collocation, and ``one_cut``'s from a root of
I(50) = 50.
"""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epilib import Budget, Model, Problem

CASES, HARD, STATEMENTS = (
    json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())
    for name in ("reference", "hard", "statements")
)
_DENSE = 4001  # samples between two breaks, among which a peak is found to seven digits
_INSIDE = 1e-11  # of a stretch between breaks: from here, a jump at either end cannot be seen
_TURNS = (sp.Heaviside, sp.Abs, sp.Min, sp.Max, sp.tanh)  # each turns where its argument is 0


def state(equations, *, budgets=(), **rest):
    """A problem from one flat description."""
    own = {k: rest.pop(k) for k in ("parameters", "discrete", "jumps", "definitions") if k in rest}
    model = Model(equations, controls=list(rest["bounds"]), **own)
    return Problem(model, budgets=[Budget(**budget) for budget in budgets], **rest)


def build(name):
    return state(**(CASES | HARD | STATEMENTS)[name]["problem"])


def reintegrate(solution, *, stiff=False, breaks=()):
    """The cost and the budgets' totals, and the states on a dense grid, by SciPy alone.

    The integration starts afresh at each pulse, junction, decision and corner, and at ``breaks``.
    If ``stiff``, it holds each state to its own size however small that is.
    """
    problem = solution.problem
    model, n = problem.model, len(problem.model.states)
    symbols = [model.symbols[name] for name in ("t", *model.states, *model.controls)]

    def compiled(expressions):
        expressions = [sp.S(e).subs(model.parameters) for e in expressions]
        f = sp.lambdify(symbols, expressions, dummify=True)
        return lambda t, y: np.array(
            f(t, *y[:n], *(solution.at(u, t) for u in model.controls)), float
        )

    spent = [budget.integrand for budget in problem.budgets]
    pulsed = [
        bool(model.jumps) and any(model.symbols[u] in e.free_symbols for u in model.controls)
        for e in spent
    ]
    running = [0 if p else e for e, p in zip(spent, pulsed, strict=True)]
    flows = [*model.equations.values(), problem.running_cost, *running]
    after = [model.jumps.get(name, model.symbols[name]) for name in model.states]
    doses = [e if p else 0 for e, p in zip(spent, pulsed, strict=True)]
    rates = compiled(flows)
    jump = rates if model.discrete else compiled([*after, problem.pulse_cost, *doses])

    def kick(t, y):
        return jump(t, y) + np.append(np.zeros(n), y[n:])

    y = np.array([*problem.initial.values(), 0, *(0 for _ in spent)], float)
    times, path = [0], [y]
    if model.discrete:
        for t in range(solution.horizon):
            times.append(t + 1)
            path.append(y := kick(t, y))
    else:
        y = kick(0, y) if 0 in problem.pulse_times else y
        for start, end in pairwise(sorted({*_breaks(solution, flows), *breaks})):
            run = _flow(rates, start, end, y, stiff)
            times += list(grid := np.linspace(start, end, _DENSE))
            path += list(run.sol(grid).T)
            y = kick(end, run.y[:, -1]) if end in problem.pulse_times else run.y[:, -1]
        times, path = [*times, solution.horizon], [*path, y]
    path, totals = np.array(path).T, y[n:].copy()
    totals[0] += compiled([problem.final_cost])(solution.horizon, y)[0]
    if problem.peak_cost is not None:
        totals[0] += compiled([problem.peak_cost])(np.array(times), path).max()
    return totals, dict(zip(model.states, path, strict=False))


def _flow(rates, start, end, y, stiff):
    first, last = start + _INSIDE * (end - start), end - _INSIDE * (end - start)
    least = 1e-13 * (np.abs(y).max() or 1)
    run = solve_ivp(
        lambda t, y: rates(min(max(t, first), last), y),
        (start, end),
        y,
        method="LSODA",
        rtol=1e-10,
        atol=np.where(y == 0, least, 1e-200) if stiff else least,
        dense_output=True,
    )
    assert run.success, run.message
    return run


def _breaks(solution, formulas):
    problem, end = solution.problem, solution.horizon
    times = {0, end, *problem.pulse_times, *(arc.end for arc in solution.arcs)}
    times.update(*problem.decision_times.values())
    t, grid = problem.model.symbols["t"], np.linspace(0, end, _DENSE)
    for formula in formulas:
        for turn in sp.S(formula).subs(problem.model.parameters).atoms(*_TURNS):
            argument = turn.args[0] - (turn.args[1] if turn.func in (sp.Min, sp.Max) else 0)
            if argument.free_symbols == {t}:
                f = sp.lambdify(t, argument)
                changes = np.flatnonzero(np.diff(f(grid) < 0))
                times.update(round(brentq(f, *grid[k : k + 2]), 12) for k in changes)
    return {time for time in times if time <= end}
