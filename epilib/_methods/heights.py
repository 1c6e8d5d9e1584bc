"""A run's cost and constraints as the few smooth numbers that a descent can work with."""

from __future__ import annotations

import numpy as np

from .._discretisation.stepper import Run
from .survey import Survey

_SHARPNESS = 100  # of the smooth maximum that stands for a path: it is right to a few per cent


class Heights:
    """A run's cost and constraints as a few smooth numbers, on a logarithmic scale where large.

    ``values`` holds the totals but the cost, and then a smooth maximum of each capped path.
    """

    def __init__(self, survey: Survey, run: Run) -> None:
        self._survey, self.run, stepper = survey, run, survey.stepper
        self._caps = len(stepper.ceilings) - stepper.peaked
        self._scales = np.append(survey.floor[1:], survey.path_scales[: self._caps])
        self.cost, tops = run.totals[0], np.zeros(0)
        if len(stepper.ceilings):
            tops, self._emphasis = self._smooth_maximum()
            self.cost += survey.path_scales[-1] * np.sinh(tops[-1]) if stepper.peaked else 0
        self._tops = tops
        self.values = np.append(np.arcsinh(run.totals[1:] / survey.floor[1:]), tops[: self._caps])

    def _smooth_maximum(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each path, with its derivatives by the samples."""
        mesh, scales = self.run.policy.mesh, self._survey.path_scales
        holds = self._survey.stepper.holds(mesh)
        levels = np.where(holds, np.arcsinh(self.run.paths / scales), -np.inf)
        top = levels.max(axis=(0, 1))
        lengths = np.where(mesh.jump, mesh.h.mean(), mesh.h)[:, None, None] * holds
        shares = lengths * np.exp(_SHARPNESS * (levels - top))
        total = shares.sum(axis=(0, 1))
        top += np.log(total / lengths.sum(axis=(0, 1))) / _SHARPNESS
        return top, np.where(holds, shares / total / np.hypot(scales, self.run.paths), 0)

    @property
    def limits(self) -> np.ndarray:
        stepper = self._survey.stepper
        least = np.append(stepper.least, np.full(self._caps, -np.inf))
        return np.arcsinh(
            [least, np.append(stepper.most, stepper.ceilings[: self._caps])] / self._scales
        )

    @property
    def missed(self) -> float:
        least, most = self.limits
        return float(np.maximum(least - self.values, self.values - most).max(initial=0))

    @property
    def breach(self) -> float:
        """As `missed`, but by each path's true maximum, which lies above the smooth one."""
        over = self._survey.excess(self._survey.stepper.highest(self.run))
        return float(over.max(initial=self.missed))

    def slope(self, row: int) -> np.ndarray:
        """Of one of the ``values``, or for -1 of the cost, by each step's inputs."""
        run, stepper = self.run, self._survey.stepper
        weights, path = np.zeros(len(run.totals)), np.zeros(len(stepper.ceilings))
        if row < 0:
            weights[0] = 1
            if stepper.peaked:
                path[-1] = self._survey.path_scales[-1] * np.cosh(self._tops[-1])
        elif row < len(weights) - 1:
            weights[row + 1] = 1 / np.hypot(self._scales[row], run.totals[row + 1])
        else:
            path[row - len(weights) + 1] = 1
        return stepper.backward(
            run, weights, self._emphasis * path if path.any() else None
        ).by_inputs
