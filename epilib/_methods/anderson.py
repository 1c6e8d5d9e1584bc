"""Anderson's acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

_MEMORY = 8  # iterates: older ones come from too far away to tell the slope here
_REPEATED = 1e-10  # a direction this weak among their steps is rounding


class Anderson:
    """Combine the last few iterates so that their steps cancel as nearly as possible."""

    def __init__(self) -> None:
        self._points: list[np.ndarray] = []
        self._steps: list[np.ndarray] = []

    def next(self, point: np.ndarray, step: np.ndarray, damping: float = 1.0) -> np.ndarray:
        """The iterate after ``point``, where plain iteration would go to ``point + step``."""
        self._points = [*self._points[-_MEMORY:], point.ravel()]
        self._steps = [*self._steps[-_MEMORY:], step.ravel()]
        if len(self._points) == 1:
            return point + damping * step
        points = np.array(self._points[:-1]) - self._points[-1]
        steps = np.array(self._steps[:-1]) - self._steps[-1]
        weights = np.linalg.lstsq(steps.T, self._steps[-1], rcond=_REPEATED)[0]
        return point + damping * step - (weights @ (points + damping * steps)).reshape(point.shape)

    def forget(self) -> None:
        self._points, self._steps = [], []
