"""The way off a plateau, where an effort has nothing left to act on.

Once a pool is empty, no slope or curvature shows that its last members were not worth their price.
So the effort is cut ever shorter.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._discretisation.policy import Policy
from .._discretisation.stepper import Run
from .lagrangian import FLAT, Lagrangian, spells
from .limits import Limits
from .survey import ROUGH

_IDLE = 1e-2  # of the cost, per horizon: a control whose whole range is worth less hardly acts
_RIDGE = 0.05  # of the cost: a lower level is slower, but beyond so low a ridge it may still pay
#: Two controls may empty one pool, and each hide the other's gain. So a cut that loses less than
#: this is kept, and several efforts are cut in so many turns.
_LEVEL, _TURNS = 1e-9, 3
_LONG = 0.3  # of an effort's length: a briefer idle spell is only the moment of a switch
#: The shares of an effort that are kept. As a pool drains exponentially, one of them
#: leaves between a millionth and a thousandth of it.
_KEPT = 2 ** (-np.arange(1, 25) / 2)


def off_plateau(point: Lagrangian, tol: float) -> tuple[float, Policy | None]:
    """The most that a slight cut gains, with no ridge before it; and the lowest policy of all.

    Either bound may be what does nothing, as when a control is the share that is left alone.
    """
    levels = point.survey.rest, point.stepper.low, point.stepper.high
    ways = [_towards(point, rests, tol) for rests in dict.fromkeys(map(tuple, levels))]
    # Past a ridge, the prices no longer tell which way is the deepest.
    fall, depth, lowest = max(ways, key=lambda way: (way[1] * (way[0] > tol), way[1] > tol))
    return fall, lowest if depth > tol else None


def _towards(point: Lagrangian, rests: tuple, tol: float) -> tuple[float, float, Policy]:
    """What a slight cut gains, what the best gains, and that policy; if these levels do nothing."""
    lowest, depth, fall, before = point.run.policy, 0.0, 0.0, point.value(point.run)
    efforts, limits = list(_spent_efforts(point, rests)), Limits(point)
    for k, steps in efforts * (_TURNS if len(efforts) > 1 else 1):
        downhill = True
        for policy in _cuts(point, lowest, k, rests[k], steps):
            run = point.stepper.forward(policy)
            gain = (before - point.value(run)) / point.scales[0]
            if not (gain > depth - _RIDGE and point.excess_of(run).max(initial=0) < ROUGH):
                break
            if (downhill := downhill and gain > depth - tol) and _slight(point, limits, run):
                fall = max(fall, gain)
            if gain > depth - _LEVEL:
                lowest, depth = policy, gain
    return fall, depth, lowest


def _spent_efforts(point: Lagrangian, rests: tuple) -> Iterator[tuple[int, np.ndarray]]:
    """A control, and the steps from the start of an effort to the end of a long idle spell."""
    policy, span = point.run.policy, point.stepper.high - point.stepper.low
    slope, curvature = (np.abs(each).max(axis=1) for each in point.slopes)
    worth = (slope * span + curvature * span**2) * policy.weights.sum() / point.scales[0]
    acts, resting = np.flatnonzero(policy.acts), (policy.u == rests).all(axis=1)
    for k in range(len(span)):
        for idle in spells(worth[acts, k] < _IDLE):
            latest = [idle, *spells(~resting[acts[: idle[0] + 1], k])][-1]
            steps = acts[latest[0] : idle[-1] + 1]
            long = policy.weights[acts[idle]].sum() > _LONG * policy.weights[steps].sum()
            if long and not resting[steps, k].all():
                yield k, steps


def _cuts(
    point: Lagrangian, policy: Policy, k: int, rest: float, steps: np.ndarray
) -> Iterator[Policy]:
    """The policy with ever less of the effort on these steps, or periods: the earliest is kept."""
    wholes = point.wholes(None)[k]
    within = np.isin(wholes, wholes[steps])
    effort = policy.u[within, :, k] - rest
    own = np.unique(wholes[within], return_inverse=True)[1]
    amounts = np.bincount(own, policy.weights[within] * np.abs(effort).mean(axis=1))
    for share in _KEPT:
        left = share * amounts.sum() - (amounts.cumsum() - amounts)
        u = policy.u.copy()
        u[within, :, k] = rest + effort * (left / (amounts + FLAT)).clip(0, 1)[own, None]
        yield policy.with_control(u)


def _slight(point: Lagrangian, limits: Limits, run: Run) -> bool:
    """Whether the prices still hold: nothing priced moves far, and no other limit is passed."""
    priced = limits.active & ~limits.idle
    moved = np.abs(run.totals - point.run.totals) / point.scales
    far = moved.max() > ROUGH or np.abs(limits.moved(run)[priced]).max(initial=0) > ROUGH
    return not (far or limits.crossed(run, priced).any())
