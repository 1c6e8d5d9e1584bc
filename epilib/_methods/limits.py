"""The limits that a policy has reached, which of them press on it, and which a step would cross."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._discretisation.stepper import Run
from .lagrangian import RIDING, Lagrangian

UNPRICED = 1e-7  # of the cost: a limit or a bound that is worth less holds nothing
_ROUNDING = 1e-12  # of a limit's size


class Limits:
    """Each array has an entry for each limited total, and then for each path on each step."""

    def __init__(self, point: Lagrangian) -> None:
        self._point, self._heights = point, _heights(point)
        self.active = self._heights > RIDING

    @cached_property
    def idle(self) -> np.ndarray:
        """Those that are active at no price, and so may be left, though only one way."""
        point, stepper, jump = self._point, self._point.stepper, self._point.run.policy.mesh.jump
        totals = np.abs(point.weights * point.scales)[1:]
        totals[stepper.least == stepper.most] = np.inf
        # A stretch along a ceiling has one price, for its multipliers may skip some steps.
        starts = (point.excess <= RIDING) | (jump | np.roll(jump, 1))[:, None]
        starts[0] = True
        stretch, own = starts.T.cumsum(), point.nu.sum(axis=1)
        own[0] -= point.nu[0, 0] * ~stepper.kernels.mixed  # which no control can change
        paths = np.bincount(stretch, (own * point.path_scales).T.ravel())[stretch]
        return self.active & (np.append(totals, paths) < UNPRICED * point.scales[0])

    def crossed(self, run: Run, held: np.ndarray) -> np.ndarray:
        """The active ones that are not ``held``, and that a run on the same steps passes."""
        if not (free := self.active & ~held).any():
            return free
        return free & (self.moved(run) > _ROUNDING - self._heights.clip(max=0))

    def moved(self, run: Run) -> np.ndarray:
        """How far each has risen, relatively, in a run on the same steps."""
        return _heights(self._point.on(run, self._point.nu)) - self._heights


def _heights(point: Lagrangian) -> np.ndarray:
    """How far each is passed, relatively. A jump answers only for the sample that it can change."""
    stepper, run = point.stepper, point.run
    totals = np.maximum(stepper.least - run.totals[1:], run.totals[1:] - stepper.most)
    own = np.where(stepper.kernels.mixed, run.paths[:, 0], run.paths[:, -1]) - point.ceilings
    paths = np.where(run.policy.mesh.jump[:, None], own / point.path_scales, point.excess)
    return np.append(totals / point.scales[1:], paths.T)
