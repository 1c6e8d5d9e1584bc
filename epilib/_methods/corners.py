"""What controls gain by leaving their bounds together, where no one of them gains alone.

The slopes of a smooth Hamiltonian add up, so only a cusp hides such a gain: ``sqrt(u*v)`` is flat
along both edges, and rises between them.
"""

from __future__ import annotations

import numpy as np

from .gains import LADDER
from .lagrangian import Lagrangian

_MIXES = 0.5 ** np.arange(8)  # of one control to the others: a mix between two gains 2% more
_NEAR = 1e-6  # of a range: this near to a bound, a control is on it


def off_corners(point: Lagrangian, cells: np.ndarray) -> np.ndarray:
    """On each step. The controls shift on stretches that none of their cells or periods crosses."""
    policy, coupled = point.run.policy, point.stepper.kernels.coupled.any(axis=0)
    if not (cusps := (point.cusps & coupled).any(axis=(1, 2))).any():
        return np.zeros(len(policy))
    starts = np.diff(np.array(point.wholes(cells))[coupled], prepend=-1).all(axis=0)
    firsts, stretch = np.flatnonzero(starts), starts.cumsum() - 1
    inward = coupled * _inward(point, firsts)
    cornered = np.maximum.reduceat(cusps, firsts) & (np.count_nonzero(inward, axis=1) > 1)

    def fall(way: np.ndarray) -> np.ndarray:
        rise = point.rise(way[stretch, None] * np.ones(point.cusps.shape))
        return -np.add.reduceat(np.nan_to_num(policy.weights * rise.mean(axis=1)), firsts)

    ways = np.array([inward * mix**own for own in np.diag(coupled)[coupled] for mix in _MIXES])
    rates = np.array([fall(LADDER[-1] * way) for way in ways]) / LADDER[-1]
    way, rate = ways[rates.argmax(axis=0), np.arange(len(firsts))], rates.max(axis=0)
    gains = np.max([np.minimum(fall(share * way), share * rate) for share in LADDER], axis=0)
    return (cornered * gains.clip(min=0) / np.bincount(stretch))[stretch]


def _inward(point: Lagrangian, firsts: np.ndarray) -> np.ndarray:
    """For each stretch and control, the way to the other bound if it stays on one; or else 0."""
    policy, low, high = point.run.policy, point.stepper.low, point.stepper.high
    lower, upper = (
        np.minimum.reduceat(room.max(axis=1) * policy.acts[:, None] <= _NEAR * (high - low), firsts)
        for room in (policy.u - low, high - policy.u)
    )
    return (high - low) * (1 * lower - upper)
