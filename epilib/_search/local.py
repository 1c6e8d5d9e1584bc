"""From one start to a certified local optimum: solve, check, refine, and solve again."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretisation.accuracy import (
    into_transients,
    resolve,
    sparing_traces,
    stable,
    through_troughs,
)
from .._discretisation.policy import Policy
from .._discretisation.timeline import evened
from .._methods.candidate import Candidate, Iteration, Options, Prices
from .._methods.certificate import Inspection
from .._methods.layout import Layout, plain
from .._methods.leaps import leaps
from .._methods.retiming import rescheduled
from .._methods.survey import FIRST_MESH, ROUGH, Survey
from .._methods.sweep import sweep
from ..errors import ConvergenceError
from .refinement import CELLS, culprit, endless, finer, for_corners, for_sharpness, knock_on
from .runner import ROUNDS, Runner
from .switching import with_arcs

_FIRST = 2e-5  # the accuracy of the first mesh: an optimiser would profit from a larger error
_SKETCH = 3e-4  # the tolerance of the sweeps on that mesh
#: Meshes running that may fail to help, before refining is given up. The direct method can profit
#: from the errors of each new mesh, which sets it back.
_SETBACKS = {"sweep": 1, "direct": 2}
_ONWARD = 4  # times that an answer is moved off a saddle, or its horizon past a corner
#: An answer leaps so often at most, each time by the first of so many tries that pays. More of
#: either gained little on random problems.
_LEAPS, _TRIES = 20, 3
_CLOSE = 0.02  # of the cost: leaps seldom make up for more
_UPHILL = 0.005  # of the cost: what a leap may lose, for the rest of the policy to win back
_NUDGE = 1e-3  # of the horizon: how far past a corner a free horizon starts again


class Answer(NamedTuple):
    """The end of a local solve, and the iterations that led there."""

    found: Inspection
    history: list[Iteration]

    @property
    def passed(self) -> bool:
        return self.found.certificate.passed


def polish(
    survey: Survey, start: Policy, method: str, options: Options, best: float = np.inf
) -> Answer:
    """A local solve by the ``"sweep"`` or the ``"direct"`` method, as a `Runner` does it."""
    first = _first(survey, start, options)
    if options.method == "auto" and first.policy.continuous and first.policy.mesh.scheme.damps:
        method = "direct"  # the sweep would have to resolve the fast adjoints
    runner = Runner(survey, method, options, best)
    found = _solve(runner, first)
    for _ in range(_ONWARD):
        lost = found.candidate.failure and found.badness > 1
        if lost or (onward := _onward(found, options)) is None:
            break
        runner.gentle = True
        other = _solve(runner, onward)
        if other.badness > 1 or other.cost >= found.cost - found.slack:
            break
        found = other
    for _ in range(_LEAPS if options.starts != 1 else 0):
        if found.cost > best + _CLOSE * found.scale or (leapt := _leapt(runner, found)) is None:
            break
        found = leapt
    return Answer(found, runner.history)


def _first(survey: Survey, start: Policy, options: Options) -> Candidate:
    """The start on its first mesh."""
    tol, unpriced = max(_FIRST, options.tol), Prices.none(survey.stepper)
    if survey.jumping.any():
        policy, cells = _on_cells(survey, evened(start, options.steps or CELLS), tol)
        return Candidate(policy, unpriced, cells=cells)
    pair = stable(resolve(survey.pair(policy := evened(start, options.steps or FIRST_MESH)), tol))
    if policy.continuous and (scheme := sparing_traces(pair).policy.mesh.scheme).damps:
        # Each stair of the start would jolt a fast state, and get steps that no answer needs.
        pair = resolve(survey.pair(_smoothed(survey, policy.by(scheme))), tol)
    pair = resolve(into_transients(pair, survey.timeline.breaks), tol)
    return Candidate(pair.policy, unpriced)


def _on_cells(survey: Survey, policy: Policy, tol: float) -> tuple[Policy, np.ndarray]:
    """With the linear controls constant on each step; and the times at which those cells start.

    A control that acts through a fast state has brief arcs while that state settles, after each
    break, and comes too late in the last moments. Those times get cells of their own.
    """
    means = policy.u.mean(axis=1, keepdims=True)
    policy = policy.with_control(np.where(survey.jumping, means, policy.u))
    pair = sparing_traces(stable(resolve(through_troughs(survey.pair(policy)), tol)))
    if (scheme := pair.policy.mesh.scheme).damps:
        pair = into_transients(survey.pair(policy.by(scheme)), survey.timeline.breaks)
        policy = pair.policy
    return resolve(pair, tol).policy, policy.mesh.t[:-1]


def _smoothed(survey: Survey, policy: Policy) -> Policy:
    shapes = [shape for k in range(len(survey.rest)) for shape in plain(survey, policy, k)]
    layout = Layout(survey, policy, shapes)
    return layout.finished(layout.guess)


def _solve(runner: Runner, start: Candidate) -> Inspection:
    """A control that turns out to be torn between two valleys gets arcs, as a linear one has."""
    found = _attempt(runner, start)
    if not found.torn or runner.options.method == "sweep":
        return found
    runner.survey, runner.method = runner.survey.as_torn(), "direct"
    return _solve(runner, _first(runner.survey, start.policy, runner.options))


def _attempt(runner: Runner, start: Candidate) -> Inspection:
    sketched = runner.method == "sweep" and not runner.survey.stepper.kernels.discrete
    found = _from_sketch(runner, start) if sketched else runner.improve(start, near=False)
    if found.candidate.cells is None:
        return _refined(runner, found)
    found = _refined(runner, *with_arcs(runner.hurried(), found, start))
    if found.candidate.cells is None or found.blur.sum() > found.tol:
        return found
    # Its junctions may all lie on the cells' edges, as at the corners of a cap.
    sharp = runner.inspect(replace(found.candidate, cells=None, history=[]))
    return sharp if sharp.certificate.passed else found


def _from_sketch(runner: Runner, start: Candidate) -> Inspection:
    """A few sweeps show the answer well enough to choose its mesh."""
    survey, tol = runner.survey, runner.options.tol
    sketch = sweep(survey, start, replace(runner.options, tol=max(_SKETCH, tol)))
    if sketch.failure:  # on the same mesh, a tighter tolerance would only fail in the same way
        outrun = survey.pair(sketch.policy).excess(ROUGH) > 1
        return runner.improve(start, near=False) if outrun else runner.inspect(sketch)
    runner.history += sketch.history
    parts = np.maximum(survey.pair(sketch.policy).parts(tol), for_corners(survey, sketch.policy))
    return runner.improve(replace(sketch, policy=sketch.policy.split(parts)), near=False)


def _refined(runner: Runner, found: Inspection, slide: float = 0) -> Inspection:
    # A sketch has had its corners cut, and so have sharp arcs.
    sharpened = found.candidate.cells is None and runner.survey.switching.any()
    blunt = runner.method == "direct" and not sharpened
    wanted = for_corners(runner.survey, found.policy) if blunt else np.ones(1)
    record = _Record()
    for _ in range(ROUNDS):
        if found.badness <= 1 and wanted.max() == 1 or found.torn:
            break
        stalled = _stalled(runner, found) or endless(found)
        if stalled or (setbacks := record.setbacks(found)) > _SETBACKS[runner.method]:
            break
        # An uneven mesh can itself be the trouble. Then all of it is cut.
        if (candidate := finer(found, np.maximum(wanted, 1 + setbacks))) is None:
            break
        may_stay = wanted.max() == 1 or found.candidate.failure
        if may_stay and (same := runner.unchanged(found, candidate)):
            return same
        better, wanted = runner.improve(candidate, True, slide), np.ones(1)
        if better.candidate.failure and found.badness <= 1:
            break
        found = better
    return found


def _stalled(runner: Runner, found: Inspection) -> bool:
    """A run that failed is taken further only if the integration's error may be to blame."""
    if not found.candidate.failure or found.only_inexact:
        return False
    return runner.options.rationed or found.missed > ROUGH or found.badness > knock_on(found)


def _onward(found: Inspection, options: Options) -> Candidate | None:
    """Where to start again, if an answer is a saddle or has its horizon stopped by a corner."""
    survey = found.survey
    if found.badness <= 1 and not found.certificate.passed and (lower := found.way_down[1]):
        return _beside(found, lower, options)
    timeline, horizon = survey.timeline, found.policy.horizon
    side = timeline.limit(horizon, timeline.room(horizon))
    if side is None or side == timeline.limit(horizon):
        return None
    past = horizon * (1 + _NUDGE if side == "upper" else 1 - _NUDGE)
    past = min(max(past, timeline.shortest), timeline.longest)
    return _first(survey, found.policy.onto(timeline.first(past, CELLS).mesh), options)


def _leapt(runner: Runner, found: Inspection) -> Inspection | None:
    """A cheaper answer: an effort is cut short, or some decisions, steps or pulses have moved."""
    if not found.certificate.passed:
        return None
    trials = leaps(found, ~found.survey.supple, _UPHILL * found.scale)[:_TRIES]
    for policy in filter(None, [found.off_plateau[1], rescheduled(found), *trials]):
        if runner.options.seconds < 0:
            break
        trial = Runner(found.survey, runner.method, runner.options, found.cost)
        trial.gentle = policy is found.off_plateau[1]
        with suppress(ConvergenceError):
            other = _solve(trial, _beside(found, policy, runner.options))
            if other.cost < found.cost - found.slack and other.certificate.passed:
                runner.history += trial.history
                return other
    return None


def _beside(found: Inspection, policy: Policy, options: Options) -> Candidate:
    """A start from a changed answer, with the same steps."""
    if (cells := found.candidate.cells) is None and found.survey.jumping.any():
        return _first(found.survey, policy, options)
    starts = None if cells is None else policy.mesh.t[found.policy.mesh.t.searchsorted(cells)]
    return replace(found.candidate, policy=policy, cells=starts)


class _Record:
    """How the worst check has fared from one mesh to the next."""

    def __init__(self) -> None:
        self._ratios: dict[str, tuple[float, int]] = {}

    def setbacks(self, found: Inspection) -> int:
        """Note an answer. How many meshes running have failed to halve its worst check?"""
        # While cells are cut, nothing else is attended to.
        worst = "sharpness" if for_sharpness(found).max() > 1 else culprit(found)
        least, count = self._ratios.get(worst, (np.inf, 0))
        count = count + 1 if found.ratios[worst] > least / 2 else 0
        self._ratios[worst] = min(least, found.ratios[worst]), count
        return count
