"""From linear controls that are constant on cells to sharp junctions, where there are any.

The arcs are read off the cells, and solved for. If that fails, the switches slide to better times,
and the arcs are read again. What no reading fits stays on its cells.

In a stiff model, each jump starts a transient that takes dozens of steps. So its cells are cut only
as far as the certificate demands, and its switches slide only on the first meshes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._discretisation.accuracy import resolve
from .._discretisation.policy import Policy
from .._discretisation.timeline import evened
from .._methods.amendment import amended, with_last_arcs
from .._methods.arcs import SINGULAR, Junction, inside_bounds
from .._methods.candidate import Candidate
from .._methods.certificate import Inspection
from .._methods.junctions import Sharpener
from .._methods.lagrangian import RIDING
from .._methods.pricing import best_prices
from .._methods.reading import Reading
from .._methods.survey import ROUGH
from .refinement import (
    CELLS,
    MANY,
    SHARPER,
    culprit,
    finer,
    for_corners,
    for_new_cells,
    for_sharpness,
    knock_on,
    with_finer_cells,
)
from .runner import Runner

#: The fewest steps with a singular arc, whose junctions the cost hardly depends on. A stiff model
#: gets more at once: there, refining goes to the transients, and not to the slow states' errors.
_SINGULAR, _SINGULAR_STIFF = 2 * CELLS, 4 * CELLS
_SLIDES = 4  # on ever finer cells, before a blurred answer will do
_PATIENCE = 30_000  # iterations times steps, a few seconds: after that, no finer cells are sought
_EFFORT = 300  # iterations, on the mesh that a rough answer needs, for all the readings of it
_SLIDE = 0.02  # of the horizon: a switch that went further at once would need another mesh
_NIGH = 2e-4  # the same on the last meshes, which are made for the switches where they are
_SLIDING = 3e-4  # the accuracy while they slide, which takes many iterations
_FLAT = 100  # times the tolerance: so little to gain within the cells may mean a flat cost
_UNMOVED = 0.1  # an integration error that changes by less is not being refined, and no excuse
_RESTING = 8  # steps at a ceiling: more than a path that only touches it spends there
_WRONG = 0.02  # a relative error that no mesh explains: arcs with half of it are the wrong ones


def with_arcs(runner: Runner, rough: Inspection, start: Candidate) -> tuple[Inspection, float]:
    """The sharpest answer, and how far its switches should still slide as its mesh is refined."""
    if rough.candidate.failure:  # as on a cost like sqrt(u), which is tame only at its bounds
        first = runner.inspect(replace(start, history=[]))
        better = rough if rough.admissible and rough.cost < first.cost else first
        return _by_any_reading(runner, better, slid=True) or rough, 0
    if sharp := _by_any_reading(runner, rough, slid=False):
        return sharp, 0
    if Reading(rough).chatters and rough.ratios["sharpness"] <= 1:
        return rough, 0
    parts = for_sharpness(rough, np.inf)
    for left in reversed(range(_SLIDES)):
        slid = _slide(runner, rough, parts)
        rough = rough if slid.candidate.failure else slid
        dear = rough.policy.mesh.scheme.damps or len(runner.history) * len(rough.policy) > _PATIENCE
        parts = for_sharpness(rough, 1 if dear or len(rough.blur) >= MANY else _aim(rough))
        last = slid.candidate.failure or parts.max() == 1 or not left
        if (last or not dear) and (sharp := _by_any_reading(runner, rough, slid=True)):
            return sharp, 0
        if last:
            break
    # A free horizon is judged by stretching every cell, which a switch on its tether would resist.
    return rough, 0 if rough.policy.mesh.scheme.damps or runner.survey.stepper.task.free else _NIGH


def _aim(rough: Inspection) -> float:
    """The share of its tolerance to which the sharpness is worth bringing."""
    filled = rough.room().sum() < SHARPER * rough.tolerance("sharpness")
    if filled and rough.rides[:, rough.survey.shared].any():
        return 1  # on finer cells, the controls would only take more turns at their cap
    if Reading(rough, slid=True).chatters or rough.excess.max() > RIDING:
        return SHARPER
    return SHARPER * min(rough.ratios["sharpness"], 1)  # what is left may hide a brief arc


def _slide(runner: Runner, rough: Inspection, parts: np.ndarray) -> Inspection:
    """Cut the cells, and let the switches slide."""
    closer = with_finer_cells(rough, parts)
    policy = resolve(runner.survey.pair(closer.policy), for_new_cells(rough, _SLIDING)).policy
    return runner.improve(replace(closer, policy=policy), True, _SLIDE)


def _by_any_reading(runner: Runner, rough: Inspection, slid: bool) -> Inspection | None:
    steps = int(rough.pair.parts(rough.tol).sum())
    sharpener = Sharpener(runner.survey, runner.options, _EFFORT * steps)
    for junctions in dict.fromkeys(map(tuple, _readings(rough, slid))):
        if sharp := _by_reading(runner, sharpener, rough, list(junctions)):
            return sharp
    return None


def _readings(rough: Inspection, slid: bool) -> list[list[Junction]]:
    """A doubtful reading waits until the switches have ``slid``, unless it can be amended."""
    reading, bangs = Reading(rough, slid), Reading(rough, slid, bangs=True)
    # Where its timing is all one, a control hovers inside its bounds, and need not.
    flat = rough.candidate.failure or rough.blur.sum() < _FLAT * rough.tol
    firm = [bangs.junctions] if flat and bangs.junctions != reading.junctions else []
    if reading.hopeless or reading.doubts and not (slid or reading.capped):
        return firm
    seen = [amended(rough, reading.junctions) or reading.junctions, reading.junctions]
    return [*(firm + seen if rough.candidate.failure else seen + firm), reading.eased]


def _by_reading(
    runner: Runner, sharpener: Sharpener, rough: Inspection, junctions: list[Junction]
) -> Inspection | None:
    """The answer that passes with these arcs, or with others that they lead to."""
    singular = any(junction.law == SINGULAR for junction in junctions)
    parts = np.maximum(rough.pair.parts(rough.tol), for_corners(runner.survey, rough.policy))
    policy = rough.policy.split(parts)
    if singular:
        policy = evened(policy, _SINGULAR_STIFF if policy.mesh.scheme.damps else _SINGULAR)
    draft = sharpener.sharpen(policy, junctions, draft=True) if singular else None
    if draft and (found := runner.inspect(draft[0])).cost < rough.cost + ROUGH * rough.scale:
        if found.badness <= 1:
            return found
        policy, junctions = found.policy, draft[1]
    best, excuse = _WRONG / rough.tol, np.inf
    while settled := _on_one_mesh(runner, sharpener, policy, junctions):
        found, junctions = settled
        if found.badness <= 1:
            return found
        worst, before, excuse = found.ratios[culprit(found)], excuse, knock_on(found)
        if worst > excuse or abs(excuse - before) < _UNMOVED * excuse:
            if worst >= best / 2:  # if a finer mesh does not help, the arcs are wrong
                break
            best = worst
        if (candidate := finer(found)) is None:
            break
        if same := runner.unchanged(found, candidate):
            return same
        policy = candidate.policy
    return None


def _on_one_mesh(
    runner: Runner, sharpener: Sharpener, policy: Policy, junctions: list[Junction]
) -> tuple[Inspection, list[Junction]] | None:
    """Revise the arcs until they pass, or ask for no change, or come round to earlier ones."""
    earlier = []
    while sharp := sharpener.sharpen(policy, junctions):
        found, junctions = _repriced(runner, runner.inspect(sharp[0])), sharp[1]
        laws = [(junction.control, junction.law) for junction in junctions]
        if found.badness <= 1 or laws in earlier or not (revised := _revised(found, junctions)):
            return found, junctions
        earlier.append(laws)
        policy, junctions = found.policy, revised
    return None


def _repriced(runner: Runner, found: Inspection) -> Inspection:
    """Where a path rests at its ceiling, as an empty store does, the arcs fix no multipliers."""
    reached = found.excess > -found.tolerance("constraints")
    resting = reached & ~inside_bounds(runner.survey, found.policy)
    if found.ratios["maximum principle"] <= 1 or resting.sum() < _RESTING:
        return found
    prices = best_prices(found.own, found.tol)
    other = runner.inspect(replace(found.candidate, prices=prices, history=[]))
    return min(found, other, key=lambda each: each.badness)


def _revised(found: Inspection, junctions: list[Junction]) -> list[Junction] | None:
    """Other arcs, if a singular arc turns out to ride a cap, or the maximum principle asks.

    The adjoints of arcs that are far off are no guide to better ones.
    """
    singular = any(junction.law == SINGULAR for junction in junctions)
    if singular and (shown := Reading(found, slid=True)).rides_more(junctions):
        return shown.junctions
    near = 1 < found.ratios["maximum principle"] < _WRONG / found.tol
    return amended(found, junctions) or with_last_arcs(found, junctions) if near else None
