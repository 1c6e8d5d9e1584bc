"""The direct method with the junction times as unknowns.

On a fixed mesh, a control that enters linearly smears its switches and chatters on a singular arc.
Here it keeps to a given sequence of arcs: at a bound, on a smooth spline, or holding a path at its
ceiling.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from .._checks import MAX_STEPS
from .._discretisation.policy import Mesh, Policy
from .arcs import BOUNDS, EASING, NO_PATH, SINGULAR, Junction, Law, Laws
from .candidate import Candidate, Options
from .direct import optimise
from .ipopt import NEAR
from .layout import Layout, Shape, plain, splines
from .riding import Riding
from .survey import Survey

_USUAL = 12  # iterations that IPOPT needs with the right arcs: with work for fewer, it is not asked
_ITERATIONS = 60  # more would be wasted on wrong arcs
_MOST = 100  # junctions: more are chatter
_TRUST = 0.05  # of the horizon: a junction that goes further needs another mesh
_VANISHED = 1e-6  # of the horizon: an arc this short is gone
_STEPS = 4  # the fewest between two junctions
_PIECE = 12  # steps in a piece of a spline: with fewer, it would fit the scheme's own error
#: The degree of a spline, and the steps in a piece, by the law of its arc.
_SUPPLE = {
    SINGULAR: (5, _PIECE),  # it reaches the certificate's accuracy in few pieces
    EASING: (1, _PIECE),  # on so brief an arc, the cost could not tell more unknowns apart
}
_DRAFT = _SUPPLE | {SINGULAR: (3, MAX_STEPS)}  # one cubic is too stiff to mimic a jump
_GRAZE = 1e-4  # of the horizon: the first step after a ceiling, which a path leaves tangentially


class Sharpener:
    """Solves for one sequence of arcs after another, until its ``work`` is used up.

    Work is counted in iterations times steps, so that unlike time it is the same on every run.
    """

    def __init__(self, survey: Survey, options: Options, work: int) -> None:
        self._survey, self._options, self.work = survey, options, work

    def sharpen(
        self, policy: Policy, junctions: list[Junction], draft: bool = False
    ) -> tuple[Candidate, list[Junction]] | None:
        """The best policy with these arcs, and its junctions; ``None`` if there is none nearby.

        A supple spline can mimic the jump at its own end, and so leave the junction in the wrong
        place. A ``draft`` cannot, which makes it a better start.
        """
        survey, most = self._survey, min(self._options.max_iterations or _ITERATIONS, _ITERATIONS)
        while (
            len(every := _tidy(survey, junctions + _jumps(survey, policy), policy.horizon)) <= _MOST
        ):
            if (affordable := self.work // len(policy)) < _USUAL:
                break
            options = replace(self._options, max_iterations=min(most, affordable))
            found, moved, held = _move(survey, policy, every, options, draft)
            self.work -= max(len(found.history), 1) * len(found.policy)
            if found.failure:
                break
            policy, every = found.policy, [j._replace(time=moved[j.time]) for j in every]
            junctions = [junction for junction in every if survey.switching[junction.control]]
            if not held and _tidy(survey, every, policy.horizon) == every:
                return found, junctions
        return None


def _jumps(survey: Survey, policy: Policy) -> list[Junction]:
    """Those of the torn controls, which are free in between. No two are of one kind."""
    steps, controls = np.nonzero(survey.switches(policy) & survey.jumping & ~survey.switching)
    ends = zip(policy.mesh.t[steps + 1].tolist(), controls.tolist(), strict=True)
    return [Junction(time, k, Law(f"from {time}")) for time, k in ends]


def _move(
    survey: Survey, old: Policy, junctions: list[Junction], options: Options, draft: bool
) -> tuple[Candidate, dict[float, float], bool]:
    """One solve; each junction's new time, by its old one; and whether any was held back."""
    policy = old.onto(mesh := _mesh(survey, old, junctions))
    times = np.unique([junction.time for junction in junctions])
    nodes, laws = mesh.t.searchsorted(times), Laws.on(policy, junctions)
    moving = nodes[~np.isin(times, survey.timeline.pins)].tolist()
    bangs, stepper = [(laws.kinds == kind)[:, None] for kind in BOUNDS], survey.stepper
    policy = policy.with_control(np.select(bangs, (stepper.low, stepper.high), policy.u))
    riding = Riding(survey, old, policy, laws, moving)
    shapes = _shapes(survey, policy, laws.kinds, times.tolist(), _DRAFT if draft else _SUPPLE)
    layout = Layout(survey, policy, shapes + riding.shapes, moving, riding.touches(nodes))
    layout.tether(len(moving), _TRUST)
    found = optimise(survey, layout, options, NEAR, riding.holds)
    moved = found.policy.mesh.t[nodes]
    held = np.abs(moved - times).max(initial=0) > (_TRUST - _VANISHED) * policy.horizon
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
        own = [joined(j) for j in junctions if j.control == k] + [Junction(horizon, k, SINGULAR)]
        long = [a for a, b in pairwise(own) if a.time < min(b.time, horizon)]
        kept += [next(group) for _, group in groupby(long, lambda junction: junction.law)]
    return kept


def _shapes(
    survey: Survey, policy: Policy, kinds: np.ndarray, times: list[float], forms: dict[Law, tuple]
) -> list[Shape]:
    """Those of the controls that have no arcs, and of the singular arcs."""
    shapes, breaks = [], [*times, *survey.timeline.breaks]
    for k, switching in enumerate(survey.switching):
        shapes += [] if switching else plain(survey, policy, k, times)
        for law, form in forms.items():
            shapes += splines(policy, k, np.flatnonzero(kinds[:, k] == law.kind), breaks, *form)
    return shapes


def _mesh(survey: Survey, old: Policy, junctions: list[Junction]) -> Mesh:
    """A mesh as dense as the old one, with a node at each junction."""
    pins, numbers, t = survey.timeline.pins, np.arange(len(old) + 1), [0.0]
    ends = np.unique([*(j.time for j in junctions), *pins[pins < old.horizon], old.horizon])
    laws: dict[int, Law] = {}
    for start, end in pairwise(ends):
        held, eased = {law.path for law in laws.values()} - {NO_PATH}, EASING in laws.values()
        laws |= {j.control: j.law for j in junctions if j.time == start}
        leaves = eased or held - {law.path for law in laws.values()}
        first, last = np.interp([start, end], old.mesh.t, numbers)
        count = max(_PIECE if SINGULAR in laws.values() else _STEPS, round(last - first))
        inner = np.interp(np.linspace(first, last, count + 1)[1:-1], numbers, old.mesh.t).tolist()
        while leaves and inner[0] - start > _GRAZE * old.horizon:
            inner.insert(0, (start + inner[0]) / 2)
        t += [*inner, end]
    nodes = np.unique(t)  # the steps of an arc that has vanished leave nodes at one time
    return Mesh(nodes, np.zeros(len(nodes) - 1, bool), old.mesh.scheme)
