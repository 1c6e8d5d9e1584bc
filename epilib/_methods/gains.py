"""How far the Hamiltonian could fall if one control moved: the maximum principle's residual."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .lagrangian import FLAT, RIDING, Lagrangian
from .lines import Line, joint_lines

#: Shares of the way downhill to a bound. Near 0, a cost such as u^1.5 is nothing like a parabola,
#: so the least value is looked for on every scale.
LADDER = 0.25 ** np.arange(16)


class Gains:
    """Those of control ``k``, from a run with its multipliers."""

    def __init__(self, point: Lagrangian, k: int) -> None:
        self._point, self._k, self._policy, self._line = point, k, point.run.policy, Line(point, k)
        self._slope, self._curvature = (part[..., k] for part in point.slopes)

    def within_steps(self) -> np.ndarray:
        """On each step, if the control is free there. On a jump, only downhill moves count."""
        return self._policy.weights * self._falls.mean(axis=1)

    def off_ceilings(self, margin: float) -> np.ndarray:
        """The part of that at those ends of steps where no ceiling is in the way.

        Each state is then under its ceiling by the relative ``margin``, or only reaches it at the
        horizon. A cap that has this control in it is not in the way if the control would leave it.
        """
        point, line, kernels = self._point, self._line, self._point.stepper.kernels
        excess = (point.run.paths[:, [0, -1]] - point.ceilings) / point.path_scales
        near = excess > np.where(kernels.mixed, RIDING, -margin)
        near[-1, -1] &= kernels.mixed | near[-1, 0]
        own = kernels.enters[:, self._k] & point.exact
        leaves = line.allows(line.shift(np.where(self._slope > 0, *line.bounds)))
        free = leaves & ~(near & ~own).any(axis=2)
        return self._policy.weights * (self._falls * free).mean(axis=1)

    @cached_property
    def _falls(self) -> np.ndarray:
        local, line = not self._policy.continuous, self._line
        near = self._downhill(self._slope, self._curvature, line.room, self._change, local)
        return np.maximum(near, self._far[0])

    def by_leaps(self) -> np.ndarray:
        """The part of that which no convex Hamiltonian could give, for it beats the tangent."""
        return self._policy.weights * self._far[1].mean(axis=1)

    @cached_property
    def _far(self) -> tuple[np.ndarray, np.ndarray]:
        """The greatest fall across the range, and how far any beats the tangent."""
        point, fall, leap = self._point, self._line.still, self._line.still
        if not self._policy.continuous:
            return fall, leap
        for line in self._line, *joint_lines(self._line, point.survey.supple):
            if line.wavy:
                rise, move = line.lowest(line.rise, line.room)
                shift = line.shift(move)
                tangent = (point.tangent * shift).sum(axis=-1)
                leap = np.fmax(leap, np.minimum(tangent, 0) - rise)
                fall = np.maximum(fall, -rise if line.partner is None else leap)
        return fall, leap

    def by_shifts(self, steps: np.ndarray, cells: np.ndarray, rigid: bool) -> np.ndarray:
        """If these steps shift only as whole ``cells``, whose gains they share equally.

        A ``rigid`` cell stops when it meets a bound. Any other flattens against it, unless the
        control is in a cap: that cap's multiplier may sit just where the control cannot move.
        """
        _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
        u, weights = self._policy.u[steps, :, self._k], self._policy.weights

        def integral(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, (weights * values.mean(axis=1))[steps])

        def change(shift: np.ndarray) -> list[np.ndarray]:
            move = np.zeros(self._slope.shape)
            move[steps] = shift[cell, None]
            return list(map(integral, self._change(move)))

        if not (rigid or self._point.stepper.kernels.enters[:, self._k].any()):
            u = u.mean(axis=1, keepdims=True)
        down = self._point.stepper.low[self._k] - np.minimum.reduceat(u.min(axis=1), first)
        up = self._point.stepper.high[self._k] - np.maximum.reduceat(u.max(axis=1), first)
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
        if self._point.stepper.kernels.quadratic:
            return np.where(newton == 0, 0, -newton * (slope + curvature * newton / 2))
        _, own, cusps = change(0 * up)
        beyond = np.where(cusps, 0, slope - own)  # at a cusp, the Hamiltonian's values must decide
        slope = own + beyond
        side = np.where(slope > 0, down, up)
        moves = np.array([np.nan_to_num(newton), *np.multiply.outer(LADDER, side)])
        falls = -np.array([change(move)[0] for move in moves]) - moves * beyond
        if local:
            falls = np.where(falls > -moves * slope, -moves * slope, falls)
        return falls.max(axis=0).clip(min=0)

    def _change(self, move: np.ndarray) -> list[np.ndarray]:
        """The Hamiltonian's rise; and before it, its slope and whether it has a cusp."""
        point = self._point
        return [self._line.rise(move), point.tangent[..., self._k], point.cusps[..., self._k]]
