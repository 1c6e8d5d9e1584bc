"""The Hamiltonian along a line through the controls' range, at both ends of every step."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .lagrangian import Lagrangian

LEVELS = 17  # across a control's range, at which a Hamiltonian that may not be convex is tried
_PARABOLA = 3  # levels that show all of a quadratic one
#: Levels of a second control, at each of which the first is tried across its range. A quadratic
#: that is not convex is least on an edge, so without a cap its two bounds are enough.
_PARTNER_LEVELS = 5
_BISECTIONS = 24  # find a cap to within the tolerance
_Pair = tuple[np.ndarray, np.ndarray]


class Line:
    """Control ``k`` moves along it, once a ``partner`` has gone to its ``level``."""

    def __init__(
        self, point: Lagrangian, k: int, partner: int | None = None, level: float = 0
    ) -> None:
        self.point, self.k, self.partner = point, k, partner
        self._stepper, self._u = point.stepper, point.ends[1]
        self._u = self._u.reshape(len(point.run.policy), -1, self._u.shape[1])
        self.still, self._aside = np.zeros(self._u.shape[:2]), np.zeros(self._u.shape)
        if partner is not None:
            self._aside[..., partner] = level - self._u[..., partner]
            self._aside *= self.allows(self._aside)[..., None]

    @cached_property
    def wavy(self) -> bool:
        """Whether there may be other valleys along it."""
        convex = (self.point.slopes[1][..., self.k] >= 0).all()
        return self.partner is not None or not (self._stepper.kernels.quadratic and convex)

    def shift(self, move: np.ndarray) -> np.ndarray:
        """How far every control goes, when ``k`` makes this move."""
        shift = self._aside.copy()
        shift[..., self.k] = move
        return shift

    def rise(self, move: np.ndarray) -> np.ndarray:
        return self.point.rise(self.shift(move))

    def lowest(self, rise: Callable, room: _Pair) -> _Pair:
        """The least rise within the room, and the move that has it.

        A valley's floor lies between the levels, where a parabola through three of them puts it.
        """
        moves = np.linspace(*room, _PARABOLA if self._stepper.kernels.quadratic else LEVELS)
        rises = np.array([rise(move) for move in moves])
        slopes, bends = (rises[2:] - rises[:-2]) / 2, np.diff(rises, 2, axis=0)
        # The control's own valley is looked for downhill.
        apart = (moves[2:] * moves[:-2] > 0) | (self.partner is not None)
        offsets = np.where(apart & (np.abs(slopes) < bends), -slopes / bends, 0)
        floors = np.where(offsets, rises[1:-1] + offsets * slopes / 2, np.inf)
        bottom = at_least(floors, moves[1:-1] + offsets * (moves[1] - moves[0]))
        moves, rises = np.array([*moves, bottom]), np.array([*rises, rise(bottom)])
        return rises.min(axis=0), at_least(rises, moves)

    @cached_property
    def bounds(self) -> _Pair:
        """The moves down and up that end at the control's bounds."""
        u = self._u[..., self.k]
        return self._stepper.low[self.k] - u, self._stepper.high[self.k] - u

    @cached_property
    def room(self) -> _Pair:
        """The furthest moves down and up."""
        return self._room(self.wavy)

    def levels(self) -> np.ndarray:
        """Those that the control takes as a partner, across all that its caps ever allow."""
        kernels, (down, up), u = self._stepper.kernels, self._room(True), self._u[..., self.k]
        edges = kernels.quadratic and not kernels.enters[:, self.k].any()
        return np.linspace((u + down).min(), (u + up).max(), 2 if edges else _PARTNER_LEVELS)

    def _room(self, capped: bool) -> _Pair:
        if capped and self._stepper.kernels.enters[:, self.k].any():
            return self._under_caps(self.bounds[0]), self._under_caps(self.bounds[1])
        return self.bounds

    def _under_caps(self, move: np.ndarray) -> np.ndarray:
        """As much of a move as the caps allow."""
        allowed = 0 * move
        for share in 0.5 ** np.arange(_BISECTIONS):
            trial = np.where(allowed == move, move, allowed + share * move)
            allowed = np.where(self.allows(self.shift(trial)), trial, allowed)
        return allowed

    def allows(self, shift: np.ndarray) -> np.ndarray:
        kept = self._heights(shift) <= self._ceilings
        return np.reshape(kept.all(axis=1), self.still.shape)

    @cached_property
    def _ceilings(self) -> np.ndarray:
        return np.maximum(
            self.point.ceilings[self._stepper.kernels.mixed], self._heights(0 * self._u)
        )

    def _heights(self, shift: np.ndarray) -> np.ndarray:
        """Those of the caps that have controls in them."""
        kernels = self._stepper.kernels
        if not kernels.mixed.any():
            return np.zeros((self.still.size, 0))
        return kernels.heights(*self.point.shifted(shift)[:3], self._stepper.p)[0][:, kernels.mixed]


def joint_lines(own: Line, partners: np.ndarray) -> list[Line]:
    """Those on which a control ``k`` may find another valley, with one of ``partners``.

    A partner counts if the two are entangled, or share a cap that could keep ``k`` from a valley.
    """
    point, k, enters = own.point, own.k, own.point.stepper.kernels.enters
    bound = point.entangled[k] | own.wavy & (enters[:, k] @ enters)
    others = (j for j in np.flatnonzero(bound & partners).tolist() if j != k)
    return [Line(point, k, j, level) for j in others for level in Line(point, j).levels()]


def at_least(heights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each column, the place at which the height is least."""
    return np.take_along_axis(places, heights.argmin(axis=0)[None], axis=0)[0]
