"""A rough local optimum, cheaply: short steps of SLSQP down a `Landscape`.

Every iterate is a true trajectory. So unlike the direct method, which from afar wanders between
states that no control produces, it goes downhill to the optimum that its start belongs to.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._discretisation.accuracy import Pair, resolve
from .._discretisation.policy import Policy
from .._discretisation.stepper import Run
from ..errors import ConvergenceError
from .candidate import Options
from .heights import Heights
from .landscape import Landscape, cost_scale, rescaled
from .survey import FIRST_MESH, ROUGH, Survey

_STRIDE = 0.15  # of a range, in the mean: a longer step could leap out of the start's valley
_ITERATIONS = 100  # a descent that needs more is crawling along a valley, and near enough
_WORK, _FIRST_STEPS = 15_000, 12  # iterations times steps, or iterations, before a leaner mesh
_SETTLED = 1e-5  # a relative fall in the cost, and miss of a limit, at which it stops
_COSTLY = 1e-4  # the same on a mesh so large that the work is limited
_WILD = 1e4  # a slope of the relative cost so steep is no property of the problem
_STUCK = 8  # iterations that come no nearer to the limits, after which those are out of reach
_MESHES = 5  # a descent is run again while its answer needs another mesh, or another scale
_STALE = 10  # the factor by which either may be off before that
_PATIENCE = 10_000  # steps: a policy that needs more is given up, as one that blows up is
_NEARLY = 0.03  # a limit that is missed by this much may be met by a finer control
_NEAR = 0.1  # the relative distance at which a descent has joined a known optimum
_FINE = 3  # for each unit of a miss: above the usual relative price of a limit
_BETWEEN = (0.25, 0.5, 0.75)  # where the way from one optimum to another is searched for a ridge


class Rough(NamedTuple):
    """A rough optimum, its ``run`` on a finer mesh, and by how much it ``missed`` the limits."""

    policy: Policy
    run: Run
    cost: float
    missed: float

    @property
    def feasible(self) -> bool:
        return self.missed <= _NEARLY


def descend(
    survey: Survey, start: Policy, options: Options, known: Sequence[Rough] = ()
) -> Rough | None:
    """The optimum below a start; ``None`` if it is one of the ``known``.

    Raises `ConvergenceError` if the way there cannot be integrated.
    """
    pair, most = _lean(survey, start), min(options.max_iterations or _ITERATIONS, _ITERATIONS)
    for _ in range(_MESHES):
        landscape = Landscape(survey, pair.coarse)
        walk = _Walk(landscape, [landscape.place(rough.policy) for rough in known], options)
        allowed = min(max(_WORK // len(pair.policy), _FIRST_STEPS), most)
        walk.run(allowed, _SETTLED if allowed == most else _COSTLY)
        if walk.joined:
            return None
        if walk.unstable:
            pair = survey.pair(pair.policy.split(2))
            continue
        policy = landscape.policy(walk.best)
        pair, settled = survey.pair(policy), len(walk.misses) < allowed or allowed == most
        excess = pair.excess(ROUGH)
        if excess > 1:
            pair = _lean(survey, policy)
        if (
            settled
            and excess <= _STALE
            and landscape.scale <= _STALE * cost_scale(survey, pair.fine)
        ):
            break
    cost, missed = survey.stepper.cost(pair.fine), Heights(survey, pair.fine).missed
    return Rough(_coarse(survey, pair.policy), pair.coarse, cost, missed)


def slopes_down(survey: Survey, high: Rough, low: Rough) -> bool:
    """Whether the straight way from one rough optimum to another crosses no ridge."""
    here, there, scale = (
        high.policy,
        rescaled(low.policy, high.policy),
        cost_scale(survey, high.run),
    )

    def height(share: float) -> float:
        stretch = 1 + share * (low.policy.horizon / here.horizon - 1)
        policy = Policy(here.mesh.moved(here.mesh.t * stretch), here.u + share * (there - here.u))
        with suppress(ConvergenceError):
            heights = Heights(survey, _lean(survey, policy).fine)
            return heights.cost / scale + _FINE * heights.missed
        return np.inf

    level = height(0) + (_NEARLY if len(survey.stepper.ceilings) else ROUGH)
    return all(height(share) <= level for share in _BETWEEN)


def _coarse(survey: Survey, policy: Policy) -> Policy:
    return policy.onto(survey.timeline.first(policy.horizon, FIRST_MESH).mesh)


def _lean(survey: Survey, policy: Policy) -> Pair:
    """The policy on a mesh with no more steps than it needs."""
    policy = _coarse(survey, policy)
    return resolve(survey.pair(policy), ROUGH, limit=_PATIENCE + len(policy))


class _Halt(Exception):
    """Ends SLSQP's run."""


class _Walk:
    """One run of SLSQP. It has ``joined`` if it came near a known place, or ran out of time.

    It is ``unstable`` if its mesh suits the states, which are at rest, but not the adjoints.
    """

    def __init__(self, landscape: Landscape, known: list[np.ndarray], options: Options) -> None:
        self._landscape, self._known, self._options = landscape, known, options
        self._iterate = self._trial = landscape.start, landscape.heights(landscape.start)
        self.best, self.joined, self.unstable = landscape.start, False, False
        self._standing = np.inf, np.inf
        self.misses: list[float] = []

    def run(self, iterations: int, settled: float) -> None:
        from scipy.optimize import Bounds, minimize

        landscape, limits = self._landscape, {"maxiter": iterations, "ftol": settled}
        bounds = Bounds(landscape.lower, landscape.upper)
        problem = {"jac": self._arrive, "bounds": bounds, "constraints": self._constraints()}
        with suppress(_Halt):
            if len(landscape.start):
                self._arrive(
                    minimize(self._cost, self.best, method="SLSQP", options=limits, **problem).x
                )

    def _at(self, y: np.ndarray) -> Heights:
        """A point that is too far, or blows up, looks like no gain: SLSQP then halves its step."""
        if not np.array_equal(y, self._trial[0]):
            here, heights = self._iterate
            if self._landscape.stride(y - here) <= _STRIDE:
                trial = self._landscape.heights(y)
                heights = trial if trial.run.finite else heights
            self._trial = y.copy(), heights
        return self._trial[1]

    def _cost(self, y: np.ndarray) -> float:
        return self._landscape.cost(self._at(y))

    def _arrive(self, y: np.ndarray) -> np.ndarray:
        """The cost's slope, which SLSQP asks for at each point that it accepts."""
        heights, origin = self._at(y), self._landscape.origin
        if self.misses and heights is self._iterate[1]:
            raise _Halt
        self._iterate = self._trial
        self.misses.append(missed := heights.missed)
        if (standing := (max(missed, ROUGH), self._cost(y))) < self._standing:
            self.best, self._standing = y.copy(), standing
        near = (np.linalg.norm(y - z) <= _NEAR * np.linalg.norm(z - origin) for z in self._known)
        self.joined = any(near) or self._options.seconds < 0
        earlier = min(self.misses[1:-_STUCK], default=np.inf)  # the first step is a blind one
        if self.joined or _NEARLY < earlier < min(self.misses[-_STUCK:]) + ROUGH:
            raise _Halt
        slope = self._landscape.slope(heights)
        if len(self.misses) == 1 and not np.abs(slope).max() < _WILD:
            self.unstable = True
            raise _Halt
        return slope

    def _constraints(self) -> list[dict[str, Any]]:
        def side(kind: str, row: int, limit: float, sign: int) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda y: sign * (self._at(y).values[row] - limit),
                "jac": lambda y: sign * self._landscape.slope(self._at(y), row),
            }

        constraints = []
        for row, (least, most) in enumerate(self._iterate[1].limits.T):
            sides = [("ineq", least, 1), ("ineq", most, -1)] if least < most else [("eq", least, 1)]
            constraints += [side(kind, row, x, sign) for kind, x, sign in sides if np.isfinite(x)]
        return constraints
