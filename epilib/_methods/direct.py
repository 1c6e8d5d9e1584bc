"""The direct method: the `Program`, solved by IPOPT from a start that is near an optimum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._discretisation.kernels import SAMPLES
from .candidate import OUT_OF_TIME, TOLERANCE, Candidate, Iteration, Options, Prices
from .ipopt import REPEATING, ipopt, read_prices
from .layout import Layout, Shape, plain, ramps, shifts
from .program import PLAIN, Holds, Program
from .roots import Rooted
from .survey import Survey

ITERATIONS = 300  # from a rough optimum, IPOPT needs a few dozen
_TIGHTER = 100  # than the certificate, so that the optimiser's own error does not count
_UNBIASED = 1e-5  # of the tolerance: what is left of the barrier, which biases a tiny control
_PRESSED = (1e-7, 1e-4)  # an unknown this near to a bound, with this multiplier, belongs on it
_LAST_BARRIER = 1e-13  # on cells: with more, the moves onto the bounds add up to a residual
_SLIDE = 0.45  # of the way to the next switch, so that no two can meet
_STALLED = "it stalled"
_FAILURES = {
    "Infeasible_Problem_Detected": "it found no control that keeps every budget and constraint",
    "Maximum_Iterations_Exceeded": "it ran out of iterations",
    "Maximum_WallTime_Exceeded": OUT_OF_TIME,
    "Invalid_Number_Detected": "a derivative is not finite, or the limits leave it no room",
    "Diverging_Iterates": "the model blows up",
}


def direct(
    survey: Survey,
    start: Candidate,
    options: Options,
    gait: dict[str, Any],
    slide: float = 0,
    loose: bool = False,
) -> Candidate:
    """Improve a candidate with all the freedom that its mesh and its cells give.

    The edges at which a control switches may ``slide`` by up to that share of the horizon.
    A ``loose`` run only has to show the arcs, and may pass a cap in part of a cell.
    """
    policy = start.policy
    shapes = [shape for k in range(len(survey.rest)) for shape in _shapes(survey, start, k, loose)]
    moving = 1 + np.flatnonzero(survey.switches(policy) @ survey.jumping & (slide > 0))
    gaps = np.diff([0, *policy.mesh.t[moving] / policy.horizon, 1])
    layout = Layout(survey, policy, shapes, moving.tolist())
    layout.tether(len(moving), (_SLIDE * np.minimum(gaps[:-1], gaps[1:])).clip(max=slide))
    if start.cells is None:
        return optimise(survey, layout, options, gait)
    found = optimise(survey, layout, options, gait, _at_middles(survey, start) if loose else PLAIN)
    return replace(found, cells=found.policy.mesh.t[start.first_steps], torn=survey.torn)


def _shapes(survey: Survey, start: Candidate, k: int, loose: bool) -> list[Shape]:
    """Cells that share a cap tilt to follow it: under it, stairs would waste some on any mesh."""
    policy, cell, enters = start.policy, start.cell_of_step, survey.stepper.kernels.enters
    if not survey.jumping[k]:
        return plain(survey, policy, k)
    if not loose and survey.shared[enters[:, k]].any():
        return [ramps(policy, k, cell, start.edges)]
    return [shifts(policy, k, np.arange(len(cell)), cell)]


def _at_middles(survey: Survey, start: Candidate) -> Holds:
    """Hold each cap on linear controls alone only in the middle of each cell.

    A staircase under a sloping cap wastes some of it, and so shows arcs that are not the optimum's.
    """
    mesh, cell, edges = start.policy.mesh, start.cell_of_step, start.edges
    times = mesh.t[:-1, None] + SAMPLES * mesh.h[:, None]
    off = np.abs(times - (edges[cell] + edges[cell + 1])[:, None] / 2)
    off[:, ~np.isin(SAMPLES, (1 / 2, 1))] = np.inf
    nearest = off == np.minimum.reduceat(off.min(axis=1), start.first_steps)[cell, None]
    return Holds(spared=~nearest[..., None] & survey.caps_on(survey.jumping))


def optimise(
    survey: Survey, layout: Layout, options: Options, gait: dict[str, Any], holds: Holds = PLAIN
) -> Candidate:
    """Improve a policy within a layout, at a gait such as `ipopt.FAR`."""
    run = survey.stepper.forward(layout.policy(layout.guess))
    if not run.finite or options.seconds <= 0:
        failure = OUT_OF_TIME if run.finite else "the model blows up on this mesh"
        return Candidate(run.policy, Prices.none(survey.stepper), "direct", [], failure)
    program = Program(survey, run, layout, holds)
    if program.overdetermined:  # IPOPT would free the fixed unknowns, and crash the interpreter
        return Candidate(run.policy, Prices.none(survey.stepper), "direct", [], _STALLED)
    rooted = Rooted(survey, program)
    given = {"x0": rooted.guess, "lbx": rooted.lower, "ubx": rooted.upper}
    given |= {"lbg": program.rows.low, "ubg": program.rows.high}
    problem, derivatives = rooted.functions()
    result, stats = ipopt(problem, derivatives, _settings(survey, program, options, gait), **given)
    policy = layout.finished(rooted.unknowns(_on_bounds(survey, rooted, result))[program.chosen])
    prices = read_prices(program, result, policy.mesh)
    failure = "" if stats["success"] else _FAILURES.get(stats["return_status"], _STALLED)
    return Candidate(policy, prices, "direct", _history(stats, program.unit), failure)


def _on_bounds(survey: Survey, rooted: Rooted, result: dict[str, Any]) -> np.ndarray:
    """A time is left alone: even so small a move would fail a check."""
    program, (near, hard) = rooted.program, _PRESSED
    w, pressure = (result[key].full().ravel() for key in ("x", "lam_x"))
    near /= survey.looseness(program.scales[0])
    pressure[program.chosen] *= program.layout.controls >= 0
    w = np.where((w - rooted.lower < near) & (pressure < -hard), rooted.lower, w)
    return np.where((rooted.upper - w < near) & (pressure > hard), rooted.upper, w)


def _history(stats: dict[str, Any], unit: float) -> list[Iteration]:
    log = stats.get("iterations", {"obj": [], "inf_pr": [], "inf_du": []})
    costs, changes = np.multiply(log["obj"], unit), np.maximum(log["inf_pr"], log["inf_du"])
    return list(map(Iteration, costs.tolist(), changes.tolist()))


def _settings(
    survey: Survey, program: Program, options: Options, gait: dict[str, Any]
) -> dict[str, Any]:
    tol = min(options.tol, TOLERANCE)  # any looser, and a bang arc would hover off its bound
    settings = gait | {"tol": tol / _TIGHTER, "acceptable_tol": tol}
    settings["max_iter"] = options.max_iterations or ITERATIONS
    if not program.layout.bends:
        settings["mu_min"] = _LAST_BARRIER / survey.looseness(program.scales[0])
    if not program.imposed.any():
        settings["compl_inf_tol"] = tol * _UNBIASED
    if options.seconds < np.inf:
        settings["max_wall_time"] = max(options.seconds, TOLERANCE)
    return settings | REPEATING if _repeating(survey) else settings


def _repeating(survey: Survey) -> bool:
    """Targets for S, I and R repeat one another, and a budget of 0 repeats its control's bound."""
    least, most, margin = survey.stepper.least, survey.stepper.most, TOLERANCE * survey.floor[1:]
    totals = np.array([run.totals[1:] for run in survey.runs])
    extreme = np.minimum(abs(most - totals.min(axis=0)), abs(least - totals.max(axis=0))) < margin
    return bool((least == most).sum() > 1 or extreme.any())
