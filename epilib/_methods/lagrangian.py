"""A run with its multipliers and adjoints: what the conditions for an optimum are read from."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from .._discretisation.stepper import Adjoints, Run, Stepper
from .._statement.task import Task
from .candidate import Prices
from .survey import Survey

FLAT = 1e-100  # stands in for no curvature, so that a Newton step runs to the bound
OFF_BOUND = 1e-9  # of a range: keeps clear of an infinite slope at a bound, as sqrt(u) has
RIDING = -1e-4  # the relative excess above which a path counts as running along its ceiling
_PROBES = 4  # random controls, at each end of each step, at which convexity is tried
_ALL = 0.99  # of some multipliers: the rest is what the optimiser's barrier leaves


class Lagrangian:
    """The cost, plus ``weights`` times the other totals, plus ``nu`` times the paths.

    Only multipliers that prove something are kept: none holds a row against a side that is open,
    and those of a peak add up to 1, the peak's own weight in the cost.
    """

    def __init__(self, survey: Survey, run: Run, prices: Prices) -> None:
        self.survey, self.stepper, self.run = survey, (stepper := survey.stepper), run
        self.scales, eta = survey.scales(run), prices.eta
        self.limits = np.where(eta > 0, stepper.most, stepper.least)
        self.weights = np.append(1, np.where(np.isfinite(self.limits), eta, 0))
        self.nu = path_prices(stepper, run, prices)
        self.ceilings, self.path_scales = stepper.ceilings.copy(), survey.path_scales.copy()
        if stepper.peaked:  # its ceiling is the level at which its multipliers sit
            nu, path = self.nu[..., -1], run.paths[..., -1]
            self.ceilings[-1], self.path_scales[-1] = nu[nu > 0] @ path[nu > 0], self.scales[0]

    def on(self, run: Run, nu: np.ndarray) -> Lagrangian:
        """Another run, with these multipliers on its steps."""
        return Lagrangian(self.survey, run, Prices(self.weights[1:], nu, run.policy.mesh))

    def within(self, task: Task) -> Lagrangian:
        """The same, where the controls may shift as far as another task's bounds."""
        other = copy(self)
        other.stepper, other.tangent = Stepper(task), self.tangent
        return other

    def value(self, run: Run) -> float:
        """On another run with the same steps.

        Where a path only touches its ceiling, its multiplier follows the top, which may have moved.
        Where it is `followed`, the multiplier is a rate, and grows with a step that is stretched.
        """
        paths, heights = run.paths.copy(), self.stepper.highest(run)
        for path, steps in self._touches:
            paths[steps, :, path] = _top(heights[:, path], steps[0])
        stretch = np.nan_to_num(run.policy.mesh.h / self.run.policy.mesh.h, nan=1, posinf=1)
        nu = self.nu * np.where(self.followed, stretch[:, None], 1)[:, None]
        return float(self.weights @ run.totals + nu[nu > 0] @ (paths - self.ceilings)[nu > 0])

    def drift(self, run: Run) -> float:
        """How far `value` may be off there, relatively: a price holds only near its limit."""
        caps = ~np.isnan(self.stepper.ceilings)
        totals = np.abs(self.weights) * (run.totals - self.run.totals) ** 2 / self.scales
        paths = self.nu * (run.paths - self.run.paths) ** 2 / self.path_scales
        return float(totals[1:].sum() + paths[(self.nu > 0) & caps].sum()) / self.scales[0]

    @property
    def stake(self) -> float:
        """The size of the cost, plus that of each limit at its price."""
        paths = self.nu.sum(axis=(0, 1)) @ self.path_scales
        return float(np.abs(self.weights) @ self.scales + paths)

    @cached_property
    def _touches(self) -> list[tuple[int, np.ndarray]]:
        """A path and two steps, wherever these have all of its multipliers on a riding stretch."""
        touches = []
        for path, prices in enumerate(self.nu.sum(axis=1).T):
            for steps in spells(self.excess[:, path] > RIDING):
                dearest = steps[np.argsort(-prices[steps])[:2]]
                if prices[dearest].sum() > _ALL * prices[steps].sum():
                    touches.append((path, dearest))
        return touches

    def wholes(self, cells: np.ndarray | None) -> list[np.ndarray]:
        """For each control and step, the number of the cell, period or step that moves as one."""
        survey, policy = self.survey, self.run.policy
        periods = (survey.timeline.periods(policy, k) for k in range(len(survey.switching)))
        own = (cells if arcs else each for arcs, each in zip(survey.jumping, periods, strict=True))
        return [np.arange(len(policy)) if numbers is None else numbers for numbers in own]

    def backward(self, run: Run) -> Adjoints:
        return self.stepper.backward(run, self.weights, self.nu if self.nu.size else None)

    @cached_property
    def adjoints(self) -> Adjoints:
        return self.backward(self.run)

    @cached_property
    def ends(self) -> list[np.ndarray]:
        """The states, controls, times and adjoints at both ends of each step, or before a jump.

        A cap on a state that binds at the horizon acts as a final constraint would.
        """
        stepper, kernels = self.stepper, self.stepper.kernels
        *point, adjoints = stepper.at_ends(self.run, self.adjoints.values)
        if self.run.policy.continuous and (last := self.nu[-1, -1] * ~kernels.mixed).any():
            adjoints[-1:] += kernels.pull(*(each[-1:] for each in point), stepper.p, last)[0]
        return [*point, adjoints]

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """dH/du and d²H/du² at the `ends`, by step."""
        steps, _, controls = self.run.policy.u.shape
        slopes = self.stepper.slopes(self.ends, self.weights)
        acts = self.run.policy.acts[:, None, None]
        slope, curvature = (np.where(acts, part.reshape(steps, -1, controls), 0) for part in slopes)
        if self.run.policy.continuous and (mesh := self.run.policy.mesh).scheme.damps:
            # A fast state's adjoint is then only rough at a node, but its effect on a step is not.
            mean = (self.by_shift / mesh.h[:, None])[:, None]
            slope = np.where(self.exact | self.cusps.any(axis=1, keepdims=True), slope, mean)
        return [slope, curvature]

    @cached_property
    def exact(self) -> np.ndarray:
        """The `ends` with sharp adjoints. In a stiff model, that is the horizon alone."""
        exact = np.full((len(self.run.policy), 2, 1), not self.run.policy.mesh.scheme.damps)
        exact[-1, -1] = True
        return exact

    @cached_property
    def cusps(self) -> np.ndarray:
        """Which controls, at the `ends`, are under a root that vanishes."""
        policy, kernels = self.run.policy, self.stepper.kernels
        x, u, time, _ = self.shifted(0 * self.ends[1])
        counts = 0 * u if kernels.quadratic else kernels.cusps(x, u, time, self.stepper.p)[0]
        return (counts > 0).reshape(len(policy), -1, u.shape[1]) & policy.acts[:, None, None]

    @cached_property
    def tangent(self) -> np.ndarray:
        """dH/du as the Hamiltonian's own values have it. In a stiff model, `slopes` differ.

        At a cusp, it is the slope of a very short chord.
        """
        stepper, at, cusps = self.stepper, self.shifted(0 * self.ends[1]), self.cusps
        slope, u = stepper.slopes(at, self.weights)[0], at[1].reshape(cusps.shape)
        slope, nudges = slope.reshape(u.shape), np.diag(OFF_BOUND * (stepper.high - stepper.low))
        for k in np.flatnonzero(cusps.any(axis=(0, 1))):
            up, down = (
                (u + x).clip(stepper.low, stepper.high) - u for x in (nudges[k], -nudges[k])
            )
            chord = (self.rise(up) - self.rise(down)) / ((up - down)[..., k] + FLAT)
            slope[..., k] = np.where(cusps[..., k], chord, slope[..., k])
        return slope

    def rise(self, shift: np.ndarray) -> np.ndarray:
        """The Hamiltonian's, if the controls shift at the `ends`. Off its domain it is infinite."""
        there = self._hamiltonian(shift)
        return (np.where(np.isnan(there), np.inf, there) - self._here).reshape(shift.shape[:2])

    @cached_property
    def entangled(self) -> np.ndarray:
        """For each two controls, whether the Hamiltonian couples them and is not convex in them."""
        stepper, kernels, (x, u, *rest) = self.stepper, self.stepper.kernels, self.ends
        if not kernels.coupled.any():
            return kernels.coupled
        random = np.random.default_rng(0).uniform(stepper.low, stepper.high, (_PROBES, *u.shape))
        convex = np.ones_like(kernels.coupled)
        for level in [u] if kernels.quadratic else [stepper.low, stepper.high, *random]:
            at = [x, 0 * u + level, *rest]
            cross = stepper.evaluate(kernels.hessian, at, self.weights)[0].reshape(*u.shape, -1)
            own = cross.diagonal(axis1=1, axis2=2)[..., None]
            convex &= ((own >= 0) & (cross**2 <= own * own.mT)).all(axis=0)
        return kernels.coupled & ~(convex & convex.T)

    def shifted(self, shift: np.ndarray) -> list[np.ndarray]:
        x, u, *rest = self.ends
        return [x, (u + shift.reshape(u.shape)).clip(self.stepper.low, self.stepper.high), *rest]

    @cached_property
    def _here(self) -> np.ndarray:
        return self._hamiltonian(0 * self.ends[1])

    def _hamiltonian(self, shift: np.ndarray) -> np.ndarray:
        stepper = self.stepper
        return stepper.evaluate(stepper.kernels.hamiltonian, self.shifted(shift), self.weights)[0]

    @cached_property
    def by_shift(self) -> np.ndarray:
        """The derivative by a constant added to each control on each step."""
        return self.adjoints.by_inputs[:, :-2].reshape(self.run.policy.u.shape).sum(axis=1)

    @cached_property
    def excess(self) -> np.ndarray:
        return self.excess_of(self.run)

    @cached_property
    def followed(self) -> np.ndarray:
        """For each step and path, whether controls that jump ride it from end to end."""
        lowest = (self.run.paths.min(axis=1) - self.ceilings) / self.path_scales
        survey = self.survey
        torn = (survey.switches(self.run.policy) & ~survey.switching).any()
        return (lowest > RIDING) & survey.caps_on(survey.supple if torn else survey.switching)

    def excess_of(self, run: Run) -> np.ndarray:
        """How far each path is over its ceiling on each step, relatively."""
        return (self.stepper.highest(run) - self.ceilings) / self.path_scales


def path_prices(stepper: Stepper, run: Run, prices: Prices) -> np.ndarray:
    """``nu`` on a run. A peak that has no multipliers, as in a simulation, gets one at its top."""
    nu = prices.on(run.policy.mesh, len(stepper.ceilings))
    if stepper.peaked:
        peak, path = nu[..., -1], np.where(stepper.holds(run.policy.mesh), run.paths, -np.inf)
        if not peak.any():
            peak.flat[path[..., -1].argmax()] = 1
        peak /= peak.sum()
    return nu


def by_horizon(survey: Survey, run: Run, adjoints: Adjoints) -> float:
    """The derivative by a free horizon. On an extremal it is H + d(final cost)/dt at the end."""
    if not survey.stepper.task.free:
        return 0.0
    mesh = run.policy.mesh
    start = survey.timeline.anchor(mesh.horizon)
    follows = (mesh.t - start).clip(min=0) / (mesh.horizon - start)
    return float(
        adjoints.by_inputs[:, -2] @ follows[:-1] + adjoints.by_inputs[:, -1] @ np.diff(follows)
    )


def spells(holds: np.ndarray) -> list[np.ndarray]:
    """The indices of each unbroken stretch on which a condition holds."""
    parts = np.split(np.arange(len(holds)), 1 + np.flatnonzero(np.diff(holds)))
    return [part for part in parts if holds[part].any()]


def _top(heights: np.ndarray, start: int) -> float:
    """The height at which a climb from this place ends."""
    sides = heights[start:], heights[start::-1]
    return max(side[np.append(np.diff(side) <= 0, True).argmax()] for side in sides)
