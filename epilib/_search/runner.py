"""One method at work on one start: each of its runs is inspected, and its iterations are kept."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

from .._discretisation.accuracy import resolve
from .._discretisation.policy import Mesh, Policy
from .._methods.candidate import Candidate, Iteration, Options
from .._methods.certificate import Inspection
from .._methods.direct import direct
from .._methods.ipopt import FAR, NEAR
from .._methods.leaps import leaps
from .._methods.survey import ROUGH, Survey
from .._methods.sweep import sweep

ROUNDS = 9  # of refining a mesh: each divides an error by ten or more, if it helps at all
_SURPRISE = 3  # times what the certificate sees left to gain: refining may find about twice that


class Runner:
    """The ``method`` is ``"sweep"`` or ``"direct"``.

    While its cost is well above the ``best`` so far, it gets few iterations. Once it is ``gentle``,
    its starts lie beside an answer, to which a high barrier would push them back.
    """

    def __init__(self, survey: Survey, method: str, options: Options, best: float) -> None:
        self.survey, self.method, self.options = survey, method, options
        self.history: list[Iteration] = []
        self.gentle, self._best, self._behind = False, best, False

    def hurried(self) -> Runner:
        """With half of the time, so that some is left to certify what it finds."""
        other = copy(self)
        other.options = self.options.halved()
        return other

    def inspect(self, candidate: Candidate) -> Inspection:
        self.history += candidate.history
        return Inspection(self.survey, candidate, self.options.tol)

    def unchanged(self, found: Inspection, finer: Candidate) -> Inspection | None:
        """The same control on a finer mesh, if only the integration was at fault and it passes."""
        if not found.only_inexact:
            return None
        same = self.inspect(replace(finer, history=[]))
        return same if same.badness <= 1 else None

    def improve(self, start: Candidate, near: bool, slide: float = 0) -> Inspection:
        """A run; and more from the cells that leap to another valley, while that pays."""
        found = self._run(start, near, slide)
        for _ in range(0 if start.cells is None else ROUNDS):
            if found.candidate.failure or found.leaps.sum() <= found.tol or found.hovers:
                break
            if not (trials := leaps(found, self.survey.jumping, -found.slack)):
                break
            other = self._run(replace(found.candidate, policy=trials[0]), near, slide)
            loser = self._behind or self.options.max_iterations  # which may as well end there
            unusable = other.candidate.failure and not loser
            if unusable or other.cost >= found.cost - found.slack:
                break
            found = other
        return found

    def _run(self, start: Candidate, near: bool, slide: float) -> Inspection:
        """One run of the method; and another, if it was too bold or outran its mesh."""
        survey, options = self.survey, self.options.brisk() if self._behind else self.options
        gait = NEAR if near or self.gentle else FAR
        for _ in range(ROUNDS):
            if self.method == "sweep":
                found = self.inspect(sweep(survey, start, options))
            else:
                found = self.inspect(direct(survey, start, options, gait, slide, loose=not near))
            settled = not found.candidate.failure or found.badness <= 1
            if settled or options.rationed:
                break
            if gait is NEAR and self.method == "direct":
                gait = FAR
            elif found.pair.excess(ROUGH) > 1:
                needed = resolve(found.pair, ROUGH).policy.mesh
                start = replace(start, policy=_also_for(start.policy, needed))
            else:
                if self.method == "direct" and not near:
                    found = self._gently(start, options) or found
                break
        self._behind = found.cost > self._best and _at_best(found) > self._best
        return found

    def _gently(self, start: Candidate, options: Options) -> Inspection | None:
        """A first run may be lost because its high barrier pushed it out of its valley."""
        found = self.inspect(direct(self.survey, start, options, NEAR, loose=True))
        return None if found.candidate.failure else found


def _at_best(found: Inspection) -> float:
    """A cost that refining is unlikely to get under."""
    left = found.gaps.sum() + (0 if found.candidate.cells is None else found.blur.sum())
    return found.cost - (ROUGH + _SURPRISE * (left + found.pair.total_errors[0])) * found.scale


def _also_for(policy: Policy, mesh: Mesh) -> Policy:
    """The policy, with the nodes and the scheme that another has turned out to need."""
    policy = policy.cut(mesh.t) if policy.horizon == mesh.horizon else policy.split(2)
    return policy.by(mesh.scheme)
