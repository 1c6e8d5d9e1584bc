"""From one start to a certified local optimum: solve, check, refine, and solve again."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretisation.accuracy import resolve, through_troughs
from .._discretisation.policy import Mesh, Policy
from .._discretisation.timeline import evened
from .._methods.arcs import Reading
from .._methods.candidate import Candidate, Iteration, Options, Prices
from .._methods.certificate import Inspection
from .._methods.direct import direct
from .._methods.junctions import sharpen
from .._methods.lagrangian import RIDING
from .._methods.survey import FIRST_MESH, ROUGH, Survey
from .._methods.sweep import sweep
from .refinement import finer, for_corners, for_sharpness, recut

_CELLS = 96  # on which the arcs of a linear control can be told apart
_FIRST = 2e-5  # the accuracy of the first mesh: an optimiser would profit from a larger error
_SKETCH = 3e-4  # the tolerance of the sweeps on that mesh
_ROUNDS = 9  # of refining the mesh
_SETBACKS = 1  # meshes running that may fail to help, before refining is given up
_READINGS = 3  # of the arcs, on ever finer cells, before a blurred answer will do
_SLIDES = 3  # of the switches, before the arcs are read again
_SLIDE = 0.02  # of the horizon: a switch that went further at once would need another mesh
_NIGH = 2e-4  # the same on a mesh that is made for the switches where they are
_SHARPER = 0.1  # of what a blurred answer is allowed to lose: the aim, while it is cheap
_MANY = 2 * _CELLS  # past this many, cells are cut only as far as the certificate demands
_FLAT = 100  # times the tolerance: so little to gain within the cells may mean a flat cost
_WRONG = 0.02  # a relative error that no mesh explains: arcs with half of it are the wrong ones
_ONWARD = 4  # times that an answer is moved off a saddle, or its horizon past a corner
_NUDGE = 1e-3  # of the horizon: how far past a corner a free horizon starts again


class Answer(NamedTuple):
    """The end of a local solve, and the iterations that led there."""

    found: Inspection
    history: list[Iteration]

    @property
    def passed(self) -> bool:
        return self.found.certificate.passed


def polish(
    survey: Survey, start: Policy, method: str, options: Options, moves: int = _ONWARD
) -> Answer:
    """A local solve by the ``"sweep"`` or the ``"direct"`` method."""
    local = _Local(survey, method, options)
    first = local.first(start)
    if options.method == "auto" and first.policy.continuous and first.policy.mesh.scheme.damps:
        local.method = "direct"  # the sweep would have to resolve the fast adjoints
    answer = local.solve(first)
    for _ in range(moves):
        if answer.found.candidate.failure or (onward := local.onward(answer.found)) is None:
            break
        other = local.solve(onward)
        if other.found.badness > 1 or other.found.cost >= answer.found.cost - answer.found.slack:
            break
        answer = other
    return answer


class _Local:
    def __init__(self, survey: Survey, method: str, options: Options) -> None:
        self.survey, self.method, self.options = survey, method, options
        self.history: list[Iteration] = []
        self.slide = 0.0

    def _inspect(self, candidate: Candidate) -> Inspection:
        self.history += candidate.history
        return Inspection(self.survey, candidate, self.options.tol)

    def solve(self, start: Candidate) -> Answer:
        if self.method == "sweep" and not self.survey.stepper.kernels.discrete:
            start = self._sketch(start)
        found = self._improve(start, near=False)
        if found.candidate.cells is not None and self.options.arcs:
            found = self._with_arcs(found, start)
        return Answer(self._refined(found), self.history)

    def _refined(self, found: Inspection) -> Inspection:
        wanted = for_corners(self.survey, found.policy) if self.method == "direct" else np.ones(1)
        record = _Record()
        for _ in range(_ROUNDS):
            if found.badness <= 1 and wanted.max() == 1:
                break
            if found.candidate.failure or (setbacks := record.setbacks(found)) > _SETBACKS:
                break
            # An uneven mesh can itself be the trouble. Then all of it is cut.
            if (candidate := finer(found, np.maximum(wanted, 1 + setbacks))) is None:
                break
            better, wanted = self._on_finer(found, candidate, wanted), np.ones(1)
            if better.candidate.failure and found.badness <= 1:
                break
            found = better
        return found

    def _on_finer(self, found: Inspection, candidate: Candidate, wanted: np.ndarray) -> Inspection:
        """If only the integration was at fault, the same control may pass as it stands."""
        if wanted.max() == 1 and set(found.certificate.failures) <= {"cost", "states"}:
            same = self._inspect(replace(candidate, history=[]))
            if same.badness <= 1:
                return same
        return self._improve(candidate, True, self.slide)

    def first(self, start: Policy) -> Candidate:
        """The start on the first mesh, whose steps are the cells of the linear controls."""
        survey, switching = self.survey, self.survey.switching.any()
        policy = evened(start, self.options.steps or (_CELLS if switching else FIRST_MESH))
        cells = policy.mesh.t[:-1] if switching else None
        pair = through_troughs(survey.pair(policy)) if switching else survey.pair(policy)
        policy = resolve(pair, max(_FIRST, self.options.tol)).policy
        return Candidate(policy, Prices.none(survey.stepper), cells=cells)

    def onward(self, found: Inspection) -> Candidate | None:
        """Where to start again, if an answer is a saddle or has its horizon stopped by a corner."""
        if found.badness <= 1 and not found.certificate.passed and (lower := found.way_down[1]):
            if (cells := found.candidate.cells) is None and self.survey.switching.any():
                return self.first(lower)
            starts = (
                None if cells is None else lower.mesh.t[found.policy.mesh.t.searchsorted(cells)]
            )
            return replace(found.candidate, policy=lower, cells=starts)
        timeline, horizon = self.survey.timeline, found.policy.horizon
        side = timeline.limit(horizon, timeline.room(horizon))
        if side is None or side == timeline.limit(horizon):
            return None
        past = horizon * (1 + _NUDGE if side == "upper" else 1 - _NUDGE)
        past = min(max(past, timeline.shortest), timeline.longest)
        return self.first(found.policy.onto(timeline.first(past, _CELLS).mesh))

    def _sketch(self, start: Candidate) -> Candidate:
        """A few sweeps show the answer well enough to choose its mesh."""
        survey, tol = self.survey, self.options.tol
        sketch = sweep(survey, start, replace(self.options, tol=max(_SKETCH, tol)))
        if sketch.failure:
            return start
        self.history += sketch.history
        parts = np.maximum(
            survey.pair(sketch.policy).parts(tol), for_corners(survey, sketch.policy)
        )
        return replace(sketch, policy=sketch.policy.split(parts))

    def _improve(self, start: Candidate, near: bool, slide: float = 0) -> Inspection:
        """One run of the method; and another, if it was too bold or outran its mesh."""
        for _ in range(_ROUNDS):
            if self.method == "sweep":
                found = self._inspect(sweep(self.survey, start, self.options))
            else:
                found = self._inspect(direct(self.survey, start, self.options, near, slide))
            if (
                not found.candidate.failure
                or self.options.max_iterations
                or self.options.seconds < 0
            ):
                break
            if near and self.method == "direct":
                near = False
                continue
            if found.pair.excess(ROUGH) <= 1:
                break
            start = replace(
                start, policy=_also_for(start.policy, resolve(found.pair, ROUGH).policy.mesh)
            )
        return found

    def _with_arcs(self, rough: Inspection, start: Candidate) -> Inspection:
        """The answer with sharp junctions or, failing that, the best rough one."""
        if rough.candidate.failure:  # as on a cost like sqrt(u), which is tame only at its bounds
            first = Inspection(self.survey, start, self.options.tol)
            better = rough if rough.admissible and rough.cost < first.cost else first
            return self._sharpen_any(better, True) or rough
        if sharp := self._sharpen_any(rough, slid=False):
            return sharp
        if Reading(rough).chatters and rough.ratios["sharpness"] <= 1:
            return rough
        aim, self.slide = np.inf, _NIGH
        for _ in range(_READINGS):
            rough = self._slid(rough, for_sharpness(rough, aim))
            if sharp := self._sharpen_any(rough, slid=True):
                return sharp
            if Reading(rough, slid=True).chatters or rough.excess.max() > RIDING:
                break
            aim = _SHARPER * rough.ratios["sharpness"]  # what is left may hide a brief arc
        return rough

    def _slid(self, rough: Inspection, parts: np.ndarray) -> Inspection:
        """Let the switches slide; and again, with the cells cut where they still blur them."""
        for _ in range(_SLIDES):
            closer = recut(rough.candidate, 1, parts)
            pair = resolve(self.survey.pair(closer.policy), _SKETCH)
            slid = self._improve(replace(closer, policy=pair.policy), True, _SLIDE)
            if slid.candidate.failure:
                break
            rough = slid
            parts = for_sharpness(rough, _SHARPER if len(rough.blur) < _MANY else 1)
            if parts.max() == 1:
                break
        return rough

    def _sharpen_any(self, rough: Inspection, slid: bool) -> Inspection | None:
        """A doubtful reading waits until the switches have ``slid``."""
        reading, bangs = Reading(rough, slid), Reading(rough, slid, bangs=True)
        # Where its timing is all one, a control hovers inside its bounds, and need not.
        flat = rough.candidate.failure or rough.blur.sum() < _FLAT * rough.tol
        readings = [bangs] if flat and bangs.junctions != reading.junctions else []
        if not (reading.hopeless or not slid and reading.doubts):
            readings.insert(len(readings) * bool(rough.candidate.failure), reading)
        return next(filter(None, (self._sharpen(rough, each) for each in readings)), None)

    def _sharpen(self, rough: Inspection, reading: Reading) -> Inspection | None:
        """``None`` if refining does not help, for then these are the wrong arcs."""
        # The cost hardly depends on a singular arc's junctions, so they need a finer integration.
        singular = any(junction.kind == "singular" for junction in reading.junctions)
        policy = rough.policy.split(np.maximum(rough.pair.parts(self.options.tol), 1 + singular))
        junctions, best = reading.junctions, _WRONG / self.options.tol
        for _ in range(_ROUNDS):
            if (sharp := sharpen(self.survey, policy, junctions, self.options)) is None:
                break
            found, junctions = self._inspect(sharp[0]), sharp[1]
            if found.badness <= 1:
                return found
            if not found.badness < best / 2 or (candidate := finer(found)) is None:
                break
            policy, best = candidate.policy, found.badness
        return None


def _also_for(policy: Policy, mesh: Mesh) -> Policy:
    """The policy, with the nodes and the scheme that another has turned out to need."""
    policy = policy.cut(mesh.t) if policy.horizon == mesh.horizon else policy.split(2)
    return Policy(replace(policy.mesh, scheme=mesh.scheme), policy.u)


class _Record:
    """How the worst check has fared from one mesh to the next."""

    def __init__(self) -> None:
        self._ratios: dict[str, tuple[float, int]] = {}

    def setbacks(self, found: Inspection) -> int:
        """Note an answer. How many meshes running have failed to halve its worst check?"""
        ratios = found.ratios
        if for_sharpness(found).max() > 1:  # while cells are cut, nothing else is attended to
            ratios = {"sharpness": ratios["sharpness"]}
        worst = max(ratios, key=ratios.__getitem__)
        least, count = self._ratios.get(worst, (np.inf, 0))
        count = count + 1 if ratios[worst] > least / 2 else 0
        self._ratios[worst] = min(least, ratios[worst]), count
        return count
