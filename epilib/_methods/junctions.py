"""The direct method with the junction times as unknowns.

On a fixed mesh, a control that enters linearly smears its switches and chatters on a singular arc.
Here it keeps to a given sequence of arcs: at a bound, on a smooth spline, or holding a path at its
ceiling.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import Mesh, Policy
from .arcs import BOUNDS, Junction
from .candidate import Candidate, Options, Prices
from .direct import NEAR, optimise
from .lagrangian import RIDING, Lagrangian
from .layout import Layout, Shape, free, plain, splines
from .survey import Survey

_ITERATIONS = 45  # with the right arcs IPOPT needs a dozen, so more would be wasted on wrong ones
_MOST = 100  # junctions: more are chatter
_TRUST = 0.05  # of the horizon: a junction that goes further needs another mesh
_RETRIES = 20  # while arcs vanish or junctions are held back: enough to cross the horizon
_VANISHED = 1e-6  # of the horizon: an arc this short is gone
_STEPS = 4  # the fewest between two junctions
_DEGREE = 5  # of a spline: it follows a singular arc to the certificate's accuracy in few pieces
_PIECE = 12  # steps in a piece of a spline: with fewer, it would fit the scheme's own error
_GRAZE = 1e-4  # of the horizon: the first step after a ceiling, which a path leaves tangentially


def sharpen(
    survey: Survey, policy: Policy, junctions: list[Junction], options: Options
) -> tuple[Candidate, list[Junction]] | None:
    """The best policy with these arcs, and its junctions; ``None`` if there is none nearby."""
    options = replace(
        options, max_iterations=min(options.max_iterations or _ITERATIONS, _ITERATIONS)
    )
    for _ in range(_RETRIES):
        junctions = _tidy(survey, junctions, policy.horizon)
        if len(junctions) > _MOST:
            break
        found, moved, held = _move(survey, policy, junctions, options)
        if found.failure:
            break
        policy, junctions = found.policy, [j._replace(time=moved[j.time]) for j in junctions]
        if not held and _tidy(survey, junctions, policy.horizon) == junctions:
            return found, junctions
    return None


def _move(
    survey: Survey, policy: Policy, junctions: list[Junction], options: Options
) -> tuple[Candidate, dict[float, float], bool]:
    """One solve; each junction's new time, by its old one; and whether any was held back."""
    start, shapes, tight = _arrange(survey, policy, junctions)
    times = np.unique([junction.time for junction in junctions])
    nodes, excess = start.mesh.t.searchsorted(times), _excess(survey, policy, start.mesh)
    moving = nodes[~np.isin(times, survey.timeline.pins)].tolist()
    layout = Layout(survey, start, shapes, moving, _touches(survey, excess, tight, nodes))
    layout.tether(len(moving), _TRUST)
    found = optimise(survey, layout, options, NEAR, _ridden(survey, excess, tight))
    moved = found.policy.mesh.t[nodes]
    held = np.abs(moved - times).max() > (_TRUST - _VANISHED) * start.horizon
    return found, dict(zip(times, moved, strict=True)), held


def _tidy(survey: Survey, junctions: list[Junction], horizon: float) -> list[Junction]:
    """Join junctions that have met each other or a pin, and drop the arcs that this empties."""
    times, kept = [*survey.timeline.pins.tolist(), horizon], []

    def joined(junction: Junction) -> Junction:
        nearest = min(times, key=lambda time: abs(time - junction.time))
        if abs(nearest - junction.time) > _VANISHED * horizon:
            times.append(nearest := junction.time)
        return junction._replace(time=nearest)

    for k in sorted({junction.control for junction in junctions}):
        own = [joined(j) for j in junctions if j.control == k] + [Junction(horizon, k, "")]
        long = [a for a, b in pairwise(own) if a.time < min(b.time, horizon)]
        kept += [next(group) for _, group in groupby(long, lambda junction: junction.kind)]
    return kept


def _arrange(
    survey: Survey, old: Policy, junctions: list[Junction]
) -> tuple[Policy, list[Shape], np.ndarray]:
    """The old control on a mesh with these junctions, its shapes, and its boundary steps."""
    stepper, mesh = survey.stepper, _mesh(survey, old, junctions)
    policy, tight = old.onto(mesh), np.zeros(len(mesh), bool)
    times = np.unique([junction.time for junction in junctions]).tolist()
    others = np.flatnonzero(~survey.switching).tolist()
    shapes = [shape for k in others for shape in plain(survey, policy, k, times)]
    kinds: dict[int, str] = {}
    for start, end in pairwise([*times, old.horizon]):
        kinds |= {j.control: j.kind for j in junctions if j.time == start}
        steps = np.flatnonzero((mesh.middles > start) & (mesh.middles < end))
        for k, kind in kinds.items():
            if kind in BOUNDS:
                policy.u[steps, :, k] = (stepper.low, stepper.high)[BOUNDS.index(kind)][k]
            elif kind == "boundary" and not tight[steps].any():  # one control can hold a path
                shapes.append(free(policy, k, steps))
                tight[steps] = True
            else:
                shapes += splines(
                    policy, k, steps, survey.timeline.breaks.tolist(), _DEGREE, _PIECE
                )
    return policy, shapes, tight


def _mesh(survey: Survey, old: Policy, junctions: list[Junction]) -> Mesh:
    """A mesh as dense as the old one, with a node at each junction."""
    pins, numbers, t = survey.timeline.pins, np.arange(len(old) + 1), [0.0]
    ends = np.unique([*(j.time for j in junctions), *pins[pins < old.horizon], old.horizon])
    kinds: dict[int, str] = {}
    for start, end in pairwise(ends):
        leaves = "boundary" in kinds.values()
        kinds |= {j.control: j.kind for j in junctions if j.time == start}
        first, last = np.interp([start, end], old.mesh.t, numbers)
        count = max(_PIECE if "singular" in kinds.values() else _STEPS, round(last - first))
        inner = np.interp(np.linspace(first, last, count + 1)[1:-1], numbers, old.mesh.t).tolist()
        while (
            leaves and "boundary" not in kinds.values() and inner[0] - start > _GRAZE * old.horizon
        ):
            inner.insert(0, (start + inner[0]) / 2)
        t += [*inner, end]
    return Mesh(np.array(t), np.zeros(len(t) - 1, bool), old.mesh.scheme)


def _excess(survey: Survey, old: Policy, mesh: Mesh) -> np.ndarray:
    """How far the old policy has each path over its ceiling, on each step of another mesh."""
    point = Lagrangian(survey, survey.stepper.forward(old), Prices.none(survey.stepper))
    return point.excess[old.mesh.locate(mesh.middles)[0]]


def _ridden(survey: Survey, excess: np.ndarray, tight: np.ndarray) -> np.ndarray:
    """Where a path is an equation: the highest one on each tight step, from its start."""
    nearest = tight[:, None] & (excess == excess.max(axis=1, initial=-np.inf, keepdims=True))
    ridden = np.repeat(nearest[:, None], len(SAMPLES), axis=1)
    ridden[:-1, -1] |= nearest[1:] & ~survey.stepper.kernels.mixed
    return ridden


def _touches(
    survey: Survey, excess: np.ndarray, tight: np.ndarray, junctions: np.ndarray
) -> list[int]:
    """A node wherever a path touches its ceiling away from any junction.

    It must stay still, or the optimiser would slide the peak into a gap between two samples.
    """
    excess, touches = excess.max(axis=1, initial=-np.inf), []
    for steps in np.split(np.arange(len(excess)), np.flatnonzero(np.diff(excess > RIDING)) + 1):
        alone = not tight[steps].any() and not np.isin(junctions, [*steps, steps[-1] + 1]).any()
        if excess[steps[0]] > RIDING and alone and not survey.stepper.task.free:
            touches.append(int(steps[excess[steps].argmax()]))
    return touches
