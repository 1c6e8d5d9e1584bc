"""One iterate of the sweep, and what the maximum principle proposes in its place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._discretisation.policy import through
from .._discretisation.stepper import Run
from .lagrangian import FLAT, OFF_BOUND, by_horizon
from .survey import Survey

_NOISE = 1e-5  # a relative rise in cost that a coarse mesh can cause on its own
_STRETCH = 1.4  # the most that one sweep changes the horizon, as a factor
_DEAREST = 1e3  # times its natural size: the most that one sweep moves the multiplier
_WIDEN = 4  # the factor by which the bracket round it grows
_IDLE = 1e-9  # of its range: the size of a control that is all but unused


class Proposal(NamedTuple):
    u: np.ndarray
    horizon: float
    eta: np.ndarray


class _Derivatives(NamedTuple):
    """dH/du and d²H/du²; and those of the totals, by the coefficients and by the horizon."""

    slope: np.ndarray
    curvature: np.ndarray
    by_control: np.ndarray
    by_horizon: float


class Iterate:
    """A run, and the multiplier ``eta`` of a limited total if there is one."""

    def __init__(self, survey: Survey, run: Run, eta: np.ndarray) -> None:
        self.survey, self.stepper, self.run, self.eta = survey, survey.stepper, run, eta
        self.scales, horizon = survey.scales(run), run.policy.horizon
        self.natural = self.scales[0] / self.scales[1:]  # the size of a multiplier
        self.horizons = horizon, horizon
        if survey.stepper.task.free:
            low, high = survey.timeline.room(horizon)
            self.horizons = max(low, horizon / _STRETCH), min(high, horizon * _STRETCH)

    @cached_property
    def _off_bounds(self) -> Run:
        """At 0, the derivatives of sqrt(u) or u^1.5 are of no use to Newton's method."""
        if self.stepper.kernels.quadratic:
            return self.run
        u, margin = self.run.policy.u, OFF_BOUND * self.span
        u = u + margin * (u == self.stepper.low) - margin * (u == self.stepper.high)
        return replace(self.run, policy=self.run.policy.with_control(u))

    def _derivatives(self, weights: np.ndarray) -> _Derivatives:
        stepper, policy, run = self.stepper, self.run.policy, self._off_bounds
        adjoints = stepper.backward(run, weights)
        by_control = adjoints.by_inputs[:, :-2].reshape(policy.u.shape)
        at_ends = stepper.slopes(stepper.at_ends(run, adjoints.values), weights)
        slope, curvature = (part.reshape(len(policy), -1, len(stepper.low)) for part in at_ends)
        if policy.continuous:
            slope = _with_middles(slope, by_control.sum(axis=1) / policy.mesh.h[:, None])
            curvature = _with_middles(curvature, curvature.mean(axis=1))
        slope = np.where(policy.acts[:, None, None], slope, 0)
        rate = by_horizon(self.survey, self.run, adjoints)
        return _Derivatives(slope, np.maximum(curvature, FLAT), by_control, rate)

    def _admissible(self, values: np.ndarray, horizon: float) -> tuple[np.ndarray, float]:
        low, high = self.stepper.low, self.stepper.high
        u = values.clip(low, high)
        u = through(u).clip(low, high) if self.run.policy.continuous else u
        return u, min(max(horizon, self.horizons[0]), self.horizons[1])

    @cached_property
    def proposal(self) -> Proposal:
        """By a Newton step on the Hamiltonian: exact for a quadratic cost."""
        policy, whole = self.run.policy, self._derivatives(np.append(1, self.eta))
        give = policy.horizon**2 / (2 * self.scales[0])  # as if the cost were quadratic in it
        values = policy.values - whole.slope / whole.curvature
        horizon = policy.horizon - give * whole.by_horizon
        if not len(self.eta):
            return Proposal(*self._admissible(values, horizon), self.eta)

        # The limited total has adjoints of its own. They predict it under any multiplier.
        own = self._derivatives(np.array([0.0, 1.0]))
        moves = own.slope / whole.curvature, give * own.by_horizon

        def at(eta: float) -> tuple[np.ndarray, float]:
            rise = eta - self.eta[0]
            return self._admissible(values - rise * moves[0], horizon - rise * moves[1])

        def total(eta: float) -> float:
            u, end = at(eta)
            more = np.vdot(own.by_control, u - policy.u) + own.by_horizon * (end - policy.horizon)
            return float(self.run.totals[1] + more)

        eta = self._multiplier(total)
        return Proposal(*at(eta), np.array([eta]))

    def _multiplier(self, total: Callable[[float], float]) -> float:
        """The one under which the predicted total, which falls as it rises, keeps its limits."""
        from scipy.optimize import brentq

        unpriced, (least,), (most,) = total(0), self.stepper.least, self.stepper.most
        if not (unpriced < least or unpriced > most):
            return 0.0
        limit, sign = (most, 1) if unpriced > most else (least, -1)
        near, far = 0.0, sign * (2 * abs(self.eta[0]) or self.natural[0])
        while sign * (total(far) - limit) > 0:
            if abs(far) > _DEAREST * self.natural[0]:
                return far
            near, far = far, _WIDEN * far
        return brentq(lambda eta: total(eta) - limit, near, far, xtol=FLAT, disp=False)

    def change(self) -> float:
        """The largest change that is proposed, relative to what it changes."""
        (u, horizon, _), policy = self.proposal, self.run.policy
        move = np.abs(u - policy.u).max(axis=(0, 1))
        origins = 0, self.stepper.low, self.stepper.high  # an effort may count from either bound
        size = np.min([np.abs(policy.u - origin).max(axis=(0, 1)) for origin in origins], axis=0)
        size += move + _IDLE * self.span
        return float(np.max([*(move / size), abs(horizon / policy.horizon - 1)]))

    @property
    def span(self) -> np.ndarray:
        return self.stepper.high - self.stepper.low + FLAT

    def _gap(self, eta: np.ndarray) -> np.ndarray:
        """How far the total is from where that multiplier says that it should be."""
        total, least, most = self.run.totals[1:], self.stepper.least, self.stepper.most
        return total - np.where(eta > 0, most, np.where(eta < 0, least, total.clip(least, most)))

    def missed(self) -> float:
        """That gap, relative to the limit or, through its price, to the cost."""
        eta = self.proposal.eta
        weight = np.maximum(1 / self.scales[1:], np.abs(eta) / self.scales[0])
        return float(np.abs(weight * self._gap(eta)).max(initial=0))

    def no_worse_than(self, other: Iterate) -> bool:
        """By the augmented Lagrangian, which the other's proposal leads down."""
        eta = other.proposal.eta
        stiffness = np.maximum(np.abs(eta), other.natural) / other.scales[1:]
        mine, theirs = (
            it.run.totals[0] + eta @ it.run.totals[1:] + stiffness @ it._gap(eta) ** 2
            for it in (self, other)
        )
        return self.run.finite and mine - theirs <= _NOISE * other.scales @ np.append(
            1, np.abs(eta)
        )


def _with_middles(ends: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each step's values at its start, middle and end, by Simpson's rule for its mean."""
    start, end = ends[:, 0], ends[:, 1]
    return np.stack([start, (6 * means - start - end) / 4, end], axis=1)
