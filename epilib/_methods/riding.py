"""Boundary arcs, on which a path is an equation that fixes one control."""

from __future__ import annotations

import numpy as np

from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import Policy
from .arcs import BOUNDS
from .candidate import Prices
from .lagrangian import RIDING, Lagrangian, spells
from .layout import Shape, free
from .program import Holds
from .survey import Survey

_CLEAR = 0.05  # of a path's scale: nearer to its ceiling, a row could block the first iterations


class Riding:
    """The ``holds`` on the paths for a policy with these ``kinds`` of arc on its steps.

    A control on a boundary arc has no bounds, so that an arc that is too long shows as one that
    passes them. Where it can only hand over to a bound by reaching it, it is made to: the bound and
    the ceiling would otherwise pinch the junction, and their multipliers could be any size.
    """

    def __init__(
        self, survey: Survey, old: Policy, policy: Policy, kinds: np.ndarray, moving: list[int]
    ) -> None:
        self._survey, self._policy, self._kinds, stepper = survey, policy, kinds, survey.stepper
        point = Lagrangian(survey, stepper.forward(old), Prices.none(stepper))
        self._excess = excess = point.excess[old.mesh.locate(policy.mesh.middles)[0]]
        self._tight = tight = (kinds == "boundary").any(axis=1)
        # A control's own cap comes first: a peak may be near its top while that holds it.
        rank = excess + (excess > RIDING) * ((kinds == "boundary") @ stepper.kernels.enters.T)
        highest = rank == rank.max(axis=1, initial=-np.inf, keepdims=True)
        self._nearest = nearest = tight[:, None] & highest
        ridden = np.repeat(nearest[:, None], len(SAMPLES), axis=1)
        ridden[:-1, -1] |= nearest[1:] & ~stepper.kernels.mixed
        self.holds = Holds(ridden, np.zeros_like(ridden))
        self._limits = np.multiply.outer([-np.inf, np.inf], np.ones(policy.u.shape[:2]))
        for node in (node for node in moving if tight[node - 1] != tight[node]):
            self._hand_over(*((node, node - 1) if tight[node] else (node - 1, node)))

    @property
    def shapes(self) -> list[Shape]:
        return [
            free(self._policy, k, steps)._replace(limits=self._limits[:, steps].reshape(2, -1))
            for k, steps in enumerate(map(np.flatnonzero, self._kinds.T == "boundary"))
        ]

    def _hand_over(self, inside: int, outside: int) -> None:
        """At the junction between a step on a boundary arc and the next one off it."""
        own, other = self._kinds[[inside, outside]]
        k, path = own.tolist().index("boundary"), self._nearest[inside].argmax()
        if other[k] not in BOUNDS:
            return
        side, leaves = BOUNDS.index(other[k]), outside > inside
        edge = self._limits[:, inside, -1 if leaves else 0]
        edge[side] = side
        alone = all(kind in BOUNDS for kind in other) and (own != other).sum() == 1
        raises = self._raises(inside, k, path) == bool(side)
        if alone and raises == (leaves or self._survey.stepper.kernels.mixed[path]):
            edge[:] = side
            self.holds.spared[self._near(outside, path), :, path] = True

    def _raises(self, step: int, k: int, path: int) -> bool:
        """Whether more of a control on a step raises a path at the end of that step."""
        stepper = self._survey.stepper
        run = stepper.forward(self._policy)
        nu = np.zeros(run.paths.shape)
        nu[step, -1, path] = 1
        slopes = stepper.backward(run, np.zeros(len(run.totals)), nu).by_inputs[step, :-2]
        return bool(slopes.reshape(self._policy.u[step].shape)[:, k].sum() > 0)

    def _near(self, step: int, path: int) -> np.ndarray:
        """The steps off the arcs, from this one on, until the path is clear of its ceiling."""
        near = (self._excess[:, path] > -_CLEAR) & ~self._tight
        near[step] = True
        return next(steps for steps in spells(near) if step in steps)

    def touches(self, junctions: np.ndarray) -> list[int]:
        """A node wherever a path touches its ceiling away from any junction.

        It must stay still, or the optimiser would slide the peak into a gap between two samples.
        """
        excess, touches = self._excess.max(axis=1, initial=-np.inf), []
        excess[self.holds.spared.any(axis=(1, 2))] = -np.inf
        for steps in spells(excess > RIDING):
            joined = self._tight[steps].any() or np.isin(junctions, [*steps, steps[-1] + 1]).any()
            if not joined and not self._survey.stepper.task.free:
                touches.append(int(steps[excess[steps].argmax()]))
        return touches
