"""How far the Hamiltonian could fall if one control moved: the maximum principle's residual."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .lagrangian import FLAT, Lagrangian

_LEVELS = 17  # across a control's range, at which a Hamiltonian that may not be convex is tried
_BISECTIONS = 24  # find a cap to within the tolerance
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
        return self._policy.weights * np.maximum(self._near, self._far[0]).mean(axis=1)

    def by_leaps(self) -> np.ndarray:
        """The part of that which no convex Hamiltonian could give, for it beats the tangent."""
        fall, move = self._far
        beyond = fall + np.minimum(self._here[1] * move, 0) if fall.any() else fall
        return self._policy.weights * np.fmax(beyond, 0).mean(axis=1)

    def rivals(self, wholes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For steps that move as ``wholes``, the rise to the best other valley, and the move there.

        For a linear control, that is the farther bound. The rise is infinite where there is none.
        """
        firsts, (down, up) = np.unique(wholes, return_index=True)[1], self._room
        room = np.maximum.reduceat(down.max(1), firsts), np.minimum.reduceat(up.min(1), firsts)
        moves = np.linspace(*room, _LEVELS)
        by_step = [self._change(move[wholes, None] + 0 * up)[0].mean(axis=1) for move in moves]
        rises = np.add.reduceat(np.nan_to_num(self._policy.weights * by_step), firsts, axis=1)
        sides = np.pad(rises, ((1, 1), (0, 0)), constant_values=np.inf)
        lowest, lengths = (rises < sides[2:]) & (rises < sides[:-2]), np.abs(moves)
        if self._point.survey.linear[self._k]:
            lowest = lengths == lengths.max(axis=0)
        floors = np.where(lowest & (lengths > moves[1] - moves[0]), rises, np.inf)
        return floors.min(axis=0), _at_least(floors, moves)

    @cached_property
    def wavy(self) -> bool:
        """Whether there may be other valleys."""
        return not (self._quadratic and (self._curvature >= 0).all())

    @cached_property
    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        u = self._point.ends[1][:, self._k].reshape(self._slope.shape)
        room = self._low - u, self._high - u
        if self.wavy and self._point.stepper.kernels.enters[:, self._k].any():
            return self._under_caps(room[0]), self._under_caps(room[1])
        return room

    def _under_caps(self, move: np.ndarray) -> np.ndarray:
        """As much of a move as the caps on the control allow."""
        point, caps = self._point, self._point.stepper.kernels.enters[:, self._k]

        def heights(move: np.ndarray) -> np.ndarray:
            return point.stepper.kernels.heights(*self._at(move)[:3], point.stepper.p)[0][:, caps]

        ceilings, allowed = np.maximum(point.ceilings[caps], heights(0 * move)), 0 * move
        for share in 0.5 ** np.arange(_BISECTIONS):
            trial = np.where(allowed == move, move, allowed + share * move)
            kept = (heights(trial) <= ceilings).all(axis=1).reshape(move.shape)
            allowed = np.where(kept, trial, allowed)
        return allowed

    @cached_property
    def _near(self) -> np.ndarray:
        local = not self._policy.continuous
        return self._downhill(self._slope, self._curvature, self._room, self._change, local)

    @cached_property
    def _far(self) -> tuple[np.ndarray, np.ndarray]:
        """The greatest fall across the range, and the move that has it.

        A valley's floor lies between the levels, where a parabola through three of them puts it.
        """
        if not (self.wavy and self._policy.continuous):
            return 0 * self._near, 0 * self._near
        moves = np.linspace(*self._room, _LEVELS)
        rises = np.array([self._change(move)[0] for move in moves])
        slopes, bends = (rises[2:] - rises[:-2]) / 2, np.diff(rises, 2, axis=0)
        apart = moves[2:] * moves[:-2] > 0  # the control's own valley is looked for downhill
        offsets = np.where(apart & (np.abs(slopes) < bends), -slopes / bends, 0)
        floors = np.where(offsets, rises[1:-1] + offsets * slopes / 2, np.inf)
        bottom = _at_least(floors, moves[1:-1] + offsets * (moves[1] - moves[0]))
        moves, rises = np.array([*moves, bottom]), np.array([*rises, self._change(bottom)[0]])
        return -rises.min(axis=0), _at_least(rises, moves)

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
        stepper, at = self._point.stepper, self._at(move)
        value, slope, _ = stepper.evaluate(stepper.kernels.hamiltonian, at, self._point.weights)
        return value.reshape(move.shape), slope[:, self._k].reshape(move.shape)

    def _at(self, move: np.ndarray) -> list[np.ndarray]:
        x, u, *rest = self._point.ends
        u = u.copy()
        u[:, self._k] = (u[:, self._k] + move.ravel()).clip(self._low, self._high)
        return [x, u, *rest]


def _at_least(heights: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(places, heights.argmin(axis=0)[None], axis=0)[0]
