"""What the equations do to a state at 0, found by trying them at random states."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .stepper import Stepper

TRACE = 1e-6  # of the largest state: what stands in for an empty compartment's size
_LAST, _FASTEST = 1e-200, 1e15  # a last trace, and a rate of decay that only a root has there
_TRIALS = 32  # for each state: a sign that shows in one case of four is then all but sure to show


@lru_cache(maxsize=1)
def positive(stepper: Stepper) -> np.ndarray:
    """Which states cannot fall below 0, whatever sign the others have."""
    return _largest_set(stepper, stepper.x0 >= 0, (-1, 1), lambda inflow: (inflow >= 0).all(axis=0))


def never_refilled(stepper: Stepper) -> np.ndarray:
    """Which positive states have an inflow always or never, and so cannot leap up from a trace."""

    def steady(inflow: np.ndarray) -> np.ndarray:
        return (inflow > 0).all(axis=0) | (inflow == 0).all(axis=0)

    return _largest_set(stepper, positive(stepper), (0, 1), steady)


def undying(stepper: Stepper) -> np.ndarray:
    """Which positive states at worst decay in proportion to themselves, and so never reach 0.

    A discrete step or a pulse can empty a state at once, and a root of it can in a finite time.
    """
    system = stepper.task.system
    flows = np.array([not (system.discrete or name in system.jumps) for name in system.states])
    slow = _largest_set(stepper, positive(stepper), (0, 1), _proportional, _LAST)
    return slow & flows & (stepper.x0 > 0)


def _proportional(rates: np.ndarray) -> np.ndarray:
    return np.asarray((rates >= -_FASTEST * _LAST).all(axis=0))


def _largest_set(
    stepper: Stepper, kept: np.ndarray, factors: tuple[int, int], passes: Callable, left: float = 0
) -> np.ndarray:
    """Of the ``kept`` states, those whose rates pass when emptied, the rest taking any factor."""
    n, random = len(stepper.x0), np.random.default_rng(0)
    size = np.abs(stepper.x0) + TRACE * (np.abs(stepper.x0).max() or 1)
    low, high = stepper.low.clip(min=-1 / TRACE), stepper.high.clip(max=1 / TRACE)
    # Chance would miss a brief spell, such as that before the first case is imported.
    edges = np.unique([0, *stepper.task.corners, stepper.task.longest])
    times = np.hstack([0, (edges[:-1] + edges[1:]) / 2, random.uniform(0, edges[-1], _TRIALS)])
    emptied = np.tile(np.eye(n, dtype=bool), (len(times), 1))
    u = np.where(random.choice(2, (len(emptied), len(low))), high, low)
    time = times.repeat(2 * n).reshape(-1, 2)
    while True:
        x = size * random.random(emptied.shape)
        x *= np.where(kept, 1, random.choice(factors, emptied.shape))
        x[emptied] = left
        passed = passes(stepper.kernels.rates(x, u, time, stepper.p)[0][emptied].reshape(-1, n))
        if passed[kept].all():
            return kept
        kept = kept & passed
