"""The second-order condition: does a stationary policy curve down, or slope along a flat valley?

The directions shift the controls that are inside their bounds, and move the switches and a free
horizon, without changing any active constraint to first order. Lanczos's method finds the one of
least curvature, from differences of gradients. If that curvature is negative, or so slight that
a slope too small to see could lead far, steps show how much is really to be gained.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._discretisation.policy import Policy
from .._discretisation.stepper import Run
from .lagrangian import FLAT, RIDING, Lagrangian
from .layout import Layout, free, shifts
from .limits import UNPRICED, Limits
from .staggering import reordered, staggered
from .tangent import LinearMap, projection

_INSIDE = 1e-6  # of a control's size: any nearer to a bound, and it is on it
_NUDGE = 1e-7  # of a range, for a difference of gradients: about the root of the rounding
_SLIGHT = 1e-6  # a curvature that such a difference cannot tell from 0, and no step could gain by
_FEWEST, _MOST = 5, 40  # of Lanczos's steps: the curvature has only a few outlying directions
_CONVERGED = 0.3  # a new direction this weak, beside the least curvature, cannot change its sign
_NONE = 1e-6  # a projected direction this short is rounding
_STRIDES = (1e-4, 1e-3, 0.01, 0.03, 0.1)  # of a range, in the mean: the steps that are tried
_MARKED = 1e-10  # a fall by the second of them: the last would then gain what the check allows
_ROUNDS = 3  # of holding the limits that a way down runs into: each can double the work
_TURNS = 10  # of cutting a step off at the bounds, and projecting it back onto the constraints
_ASKEW = 0.003  # the share of a step that may then still change a constraint

_Fall = tuple[float, Policy | None]


def way_down(point: Lagrangian, cells: np.ndarray | None, tol: float) -> _Fall:
    """The relative fall in the cost that the curvature allows, and the policy that has it.

    With ``cells``, which numbers the steps, the controls that have arcs keep their form on each.
    """
    if cells is None and (apart := staggered(point)):
        nu = np.zeros((len(apart), *point.nu.shape[1:]))  # the moments get none of the multipliers
        nu[apart.mesh.t.searchsorted(point.run.policy.mesh.t[1:]) - 1] = point.nu
        point = point.on(point.stepper.forward(apart), nu)
    stepper, u = point.stepper, point.run.policy.u
    size = np.abs(u).max(axis=(0, 1))
    room = np.minimum(u - stepper.low, stepper.high - u).min(axis=1)
    inside = room > _INSIDE * size
    # A bound that nothing presses on can be left too, though only one way.
    loose = ~inside & _unpriced(point, cells) & point.run.policy.acts[:, None]
    bent = _holders(point, inside & (point.run.policy.weights > 0)[:, None] & (cells is None))
    limits = Limits(point)
    widest = _Directions(point, limits, inside | loose, bent, cells)
    falls = [(0.0, None), *widest.falls(tol, limits.active & ~limits.idle)]
    if len(falls) > 1 and (loose.any() or limits.idle.any()):
        falls += _Directions(point, limits, inside, bent, cells).falls(tol, limits.active)
    return max(falls, key=lambda fall: fall[0])


def _unpriced(point: Lagrangian, cells: np.ndarray | None) -> np.ndarray:
    """For each step and control, whether its whole could move off the nearer bound for nothing."""
    stepper, u = point.stepper, point.run.policy.u
    inward = np.where(2 * u.mean(axis=1) < stepper.low + stepper.high, 1, -1)
    by_step = inward * point.by_shift * (stepper.high - stepper.low) * len(u)
    by_step[point.cusps.any(axis=1)] = np.inf  # where only the maximum principle can tell
    pairs = zip(point.wholes(cells), by_step.T, strict=True)
    worth = np.transpose([(np.bincount(own, each) / np.bincount(own))[own] for own, each in pairs])
    return worth < UNPRICED * point.scales[0]


def _holders(point: Lagrangian, inside: np.ndarray) -> np.ndarray:
    """For each step, a control for each cap that is followed. A stretch must not tilt it off."""
    held = np.zeros_like(inside)
    for steps, controls in zip(point.followed.T, point.stepper.kernels.enters, strict=True):
        able = np.outer(steps, controls) & inside & ~held
        held |= able & (able.cumsum(axis=1) == 1)
    return held


class _Directions:
    """Changes of a policy, in ``units`` in which the curvature is about 1 at most.

    For each step and control, it may be ``shifted`` by a constant, or ``bent`` freely.
    """

    def __init__(
        self,
        point: Lagrangian,
        limits: Limits,
        shifted: np.ndarray,
        bent: np.ndarray,
        cells: np.ndarray | None,
    ) -> None:
        self._point, self._limits, survey, policy = point, limits, point.survey, point.run.policy
        shapes = [free(policy, k, np.flatnonzero(steps)) for k, steps in enumerate(bent.T)]
        for k, own in enumerate(point.wholes(cells)):
            steps = np.isin(own, own[(shifted & ~bent)[:, k]]) & (policy.weights > 0)
            shapes.append(shifts(policy, k, np.flatnonzero(steps), own))
        switches = 1 + np.flatnonzero(survey.switches(policy).any(axis=1) & (cells is None))
        self._layout = layout = Layout(survey, policy, shapes, switches.tolist())
        self._gradient = layout.gradient(point.adjoints.by_inputs) / point.scales[0]
        span = survey.stepper.high - survey.stepper.low
        reach = np.ptp(np.vstack([*survey.reach, policy.u[policy.acts, 0]]), axis=0)
        self._ranges = np.append(reach / np.where(span > 0, span, 1), 1)[layout.controls]
        # The Hamiltonian's own curvature where it has any, and else the cost's size over the range.
        own = np.nan_to_num(point.slopes[1].mean(axis=1), posinf=0) / point.scales[0]
        bend = np.where(own > 0, own, 1 / (policy.weights.sum() * reach**2))
        self._shares = np.where(
            layout.controls < 0, 1, layout.summed(1 / span) / policy.weights.sum()
        )
        movable = (layout.lower < layout.guess) & (layout.guess < layout.upper)  # of the times
        self._units = np.where(layout.controls < 0, movable, layout.summed(span * bend) ** -0.5)

    def _bend(self, direction: np.ndarray) -> np.ndarray:
        """The Hessian times a direction."""
        layout, point, move = self._layout, self._point, direction * self._units
        nudge = _NUDGE / np.abs(move / self._ranges).max()
        run = point.stepper.forward(layout.policy(layout.guess + nudge * move))
        gradient = layout.gradient(point.backward(run).by_inputs) / point.scales[0]
        return np.nan_to_num(self._units * (gradient - self._gradient) / nudge)

    def falls(
        self, tol: float, held: np.ndarray, moving: Any = True, rounds: int = _ROUNDS
    ) -> list[_Fall]:
        """What steps of the ``moving`` unknowns gain, along the ``held`` limits.

        A way down that runs into other limits or bounds is sought again, along those too.
        """
        if not len(self._units):
            return []
        project = projection(self._point, self._layout, self._units * moving, held)
        ways = self._ways(project, tol)
        steps = (step for way in ways for step in self._steps(way))
        falls = [self._try(policy, held) for step in steps for policy in self._taken(step, project)]
        layout, point = self._layout, self._point
        for way in ways if rounds else ():
            z = layout.guess + self._steps(way)[1] * self._units
            run = point.stepper.forward(layout.policy(z))
            within = (layout.lower <= z) & (z <= layout.upper)
            crossed = self._limits.crossed(run, held)
            if (crossed.any() or not within.all()) and self._fall(run) > _MARKED:
                falls += self.falls(tol, held | crossed, moving & within, rounds - 1)
        return falls

    def _fall(self, run: Run) -> float:
        point = self._point
        return (point.value(point.run) - point.value(run)) / point.scales[0]

    def _ways(self, project: LinearMap, tol: float) -> list[np.ndarray]:
        """Where the curvature is negative, or too slight to stop a descent."""
        random = np.random.default_rng(0).normal(size=len(self._units))
        curvatures, axes = _lanczos(self._bend, project, random)
        least, slope = curvatures.min(initial=np.inf), project(self._units * self._gradient)
        ways = [axes[0], -axes[0]] if least < -_SLIGHT else []
        most = np.nansum(np.abs(slope / self._units))  # that the slope gains over the whole range
        if most > tol and slope @ slope > 2 * tol * abs(least):  # as when two controls are alike
            curvatures, axes = _lanczos(self._bend, project, slope)
            ways.append(-(axes @ slope / (np.abs(curvatures) + FLAT)) @ axes)
        return ways

    def _steps(self, way: np.ndarray) -> np.ndarray:
        length = np.sqrt(self._shares @ (way * self._units / self._ranges) ** 2)
        return np.outer(_STRIDES, way / length)

    def _taken(self, step: np.ndarray, project: LinearMap) -> Iterator[Policy]:
        """A step with the switches in their order, and one in which they pass each other."""
        layout = self._layout
        if (z := self._fitted(step, project, layout.admitted)) is not None:
            yield layout.policy(z)
        if not layout.order:
            return
        z = self._fitted(step, project, lambda z: z.clip(layout.lower, layout.upper))
        if z is not None and (policy := reordered(self._point, layout, z)):
            yield policy

    def _fitted(self, step: np.ndarray, project: LinearMap, admit: LinearMap) -> np.ndarray | None:
        """The unknowns after a step, if those that are admitted can keep the constraints."""
        for _ in range(_TURNS):
            z = admit(self._layout.guess + step * self._units)
            cut = np.nan_to_num((z - self._layout.guess) / self._units)
            if np.linalg.norm((step := project(cut)) - cut) <= _ASKEW * np.linalg.norm(cut):
                return z
        return None

    def _try(self, policy: Policy, held: np.ndarray) -> _Fall:
        """What a step to this policy gains, if it crosses no limit but those that are held."""
        point = self._point
        policy = policy.with_control(policy.u.clip(point.stepper.low, point.stepper.high))
        if policy.mesh.h.min() < 0:
            return 0.0, None
        pair = point.survey.pair(policy := _under_idle_caps(point, policy))
        if self._limits.crossed(pair.coarse, held).any():
            return 0.0, None
        fall = self._fall(pair.coarse)
        doubt = 2 * pair.total_errors[0] + point.drift(pair.coarse)
        return (fall, policy) if fall > doubt else (0.0, None)


def _under_idle_caps(point: Lagrangian, policy: Policy) -> Policy:
    """Undo a move wherever it takes a control over a cap that has no multiplier to charge it."""
    stepper = point.stepper
    if not stepper.kernels.mixed.any():
        return policy
    over = point.excess_of(stepper.forward(policy))
    broken = ((over > -RIDING) & (point.excess <= RIDING)) @ stepper.kernels.enters
    return policy.with_control(np.where(broken[:, None], point.run.policy.u, policy.u))


def _lanczos(bend: LinearMap, project: LinearMap, vector: np.ndarray) -> tuple:
    """The curvatures that show from this start, least first, and their axes as rows."""
    basis, images = np.zeros((2, 0, len(vector)))
    curvatures, axes = np.zeros(0), basis
    for count in range(min(_MOST, len(vector))):
        length = np.linalg.norm(vector)
        for _ in range(2):  # once more, for what rounding leaves
            vector = project(vector - basis.T @ (basis @ vector))
        left = np.linalg.norm(vector)
        if not left > _NONE * length or count >= _FEWEST and left < _CONVERGED * curvatures[0]:
            break
        basis = np.vstack([basis, vector / left])
        images = np.vstack([images, vector := bend(basis[-1])])
        curvatures, vectors = np.linalg.eigh((basis @ images.T + images @ basis.T) / 2)
        axes = vectors.T @ basis
    return curvatures, axes
