"""How far the Hamiltonian could fall if one control moved: the maximum principle's residual."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .lagrangian import FLAT, Lagrangian

_LEVELS = 9  # across a control's range, at which a Hamiltonian that may not be convex is tried
#: Shares of the way downhill to a bound. Near 0, a cost such as u^1.5 is nothing like a parabola,
#: so the least value is looked for on every scale.
_LADDER = 0.25 ** np.arange(16)


class Gains:
    """Those of control ``k``, from a run with its multipliers."""

    def __init__(self, point: Lagrangian, k: int) -> None:
        self._point, self._k, self._policy = point, k, point.run.policy
        self._low, self._high = point.stepper.low[k], point.stepper.high[k]
        self._quadratic = point.stepper.kernels.quadratic
        self._slope, self._curvature = (part[..., k] for part in point.slopes)

    def within_steps(self) -> np.ndarray:
        """On each step, if the control is free there. On a jump, only downhill moves count."""
        u = self._point.ends[1][:, self._k].reshape(self._slope.shape)
        room, continuous = (self._low - u, self._high - u), self._policy.continuous
        gains = self._downhill(self._slope, self._curvature, room, self._change, not continuous)
        if continuous and (not self._quadratic or (self._curvature < 0).any()):
            least = np.min([self._change(move)[0] for move in np.linspace(*room, _LEVELS)], axis=0)
            gains = np.maximum(gains, -least)
        return self._policy.weights * gains.mean(axis=1)

    def by_shifts(self, steps: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """If these steps shift only as whole ``cells``, whose gains they share equally."""
        _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
        u, weights = self._policy.u[steps, :, self._k], self._policy.weights

        def integral(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, (weights * values.mean(axis=1))[steps])

        def change(shift: np.ndarray) -> list[np.ndarray]:
            move = np.zeros(self._slope.shape)
            move[steps] = shift[cell, None]
            return list(map(integral, self._change(move)))

        down = self._low - np.minimum.reduceat(u.min(axis=1), first)
        up = self._high - np.maximum.reduceat(u.max(axis=1), first)
        slope = np.bincount(cell, self._point.by_shift[steps, self._k])
        gains = self._downhill(slope, integral(self._curvature), (down, up), change, True)
        return (gains / np.bincount(cell))[cell]

    def _downhill(
        self, slope: np.ndarray, curvature: np.ndarray, room: tuple, change: Callable, local: bool
    ) -> np.ndarray:
        """The fall within the room on the two sides. A ``local`` one is at most the tangent's."""
        down, up = np.minimum(room[0], 0), np.maximum(room[1], 0)
        curvature = np.maximum(curvature, FLAT)
        newton = (-slope / curvature).clip(down, up)
        if self._quadratic:
            return np.where(newton == 0, 0, -newton * (slope + curvature * newton / 2))
        # A root has no finite slope at 0. There the Hamiltonian's own values must decide.
        own = change(0 * up)[1]
        beyond = np.nan_to_num(slope - own, posinf=0, neginf=0)
        slope = np.where(np.isnan(slope), own, slope)
        side = np.where((slope > 0) | np.isnan(slope) & (up < -down), down, up)
        moves = np.array([np.nan_to_num(newton), *np.multiply.outer(_LADDER, side)])
        falls = -np.array([change(move)[0] for move in moves]) - moves * beyond
        if local:
            falls = np.where(falls > -moves * slope, -moves * slope, falls)
        return falls.max(axis=0).clip(min=0)

    def _change(self, move: np.ndarray) -> list[np.ndarray]:
        """The Hamiltonian's rise, infinite where a move leaves its domain; and its slope before."""
        (here, slope), there = self._here, self._moved(move)[0]
        return [np.where(np.isnan(there), np.inf, there) - here, slope]

    @cached_property
    def _here(self) -> tuple[np.ndarray, np.ndarray]:
        return self._moved(np.zeros(self._slope.shape))

    def _moved(self, move: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hamiltonian and its slope at the ends of the steps, with the control moved."""
        stepper, (x, u, *rest) = self._point.stepper, self._point.ends
        u = u.copy()
        u[:, self._k] = (u[:, self._k] + move.ravel()).clip(self._low, self._high)
        at = [x, u, *rest]
        value, slope, _ = stepper.evaluate(stepper.kernels.hamiltonian, at, self._point.weights)
        return value.reshape(move.shape), slope[:, self._k].reshape(move.shape)
