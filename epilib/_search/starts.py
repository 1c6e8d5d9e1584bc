"""Where the search starts from: a fixed sequence of policies that differ as much as they can."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from .._discretisation.policy import Policy
from .._discretisation.stepper import Run
from .._methods.survey import FIRST_MESH, Survey

#: The effort in each quarter of the horizon: throughout, never, early, late, and in the middle.
_TIMINGS = ((1, 1, 1, 1), (0, 0, 0, 0), (1, 0, 0, 0), (0, 0, 1, 1), (0, 1, 0, 0))
_EARLY = _TIMINGS.index((1, 0, 0, 0))
_FAVOURITES = 4  # controls that each get a start with all the effort; the rest rely on chance
RANDOM = 2  # starts by default, which break any symmetry that the others keep
_SPELLS = 8  # of constant effort in a random start
_SHARES = (1, 0.3, 0.1, 0.03, 0.01)  # of its effort, to which a start may be cut back
_BETWEEN = 7  # more shares, within the first cut that takes a total to its limit or past it
_RIDGE = 1.1  # times a miss of the limits: a cut that makes it so much worse leaves its valley
_HORIZONS = (1, 0.5, 0.25, 0.75, 0.1)  # of the way from the shortest to the longest, in turn


def usual(survey: Survey) -> int:
    """How many starts a plain search tries."""
    return 1 + len(_efforts(survey)) + RANDOM


def starts(survey: Survey) -> Iterator[Policy]:
    """The best constant control; early, late and unequal efforts; then seeded random ones."""
    timeline, (run, horizon) = survey.timeline, survey.ranked[0]
    yield timeline.first(horizon, FIRST_MESH).with_control(run.policy.u[0, 0])
    efforts, random, (low, high) = _efforts(survey), np.random.default_rng(0), survey.reach
    longest = run.policy.horizon
    for number in count():
        effort = (
            efforts[number] if number < len(efforts) else random.random((_SPELLS, len(low))) ** 2
        )
        horizon = longest - (longest - timeline.shortest) * (1 - _HORIZONS[number % len(_HORIZONS)])
        policy = timeline.first(timeline.clear(horizon), FIRST_MESH)
        spell = (policy.mesh.middles / horizon * len(effort)).astype(int).clip(max=len(effort) - 1)
        policy = policy.with_control((low + (high - low) * effort[spell])[:, None])
        capped = any(c.kind != "total" for c in survey.stepper.task.constraints)
        yield (
            _just_enough(survey, policy)
            if capped and number == _EARLY
            else _affordable(survey, policy)
        )


def retimed(policy: Policy, random: np.random.Generator) -> Policy:
    """The policy with a random stretch of it put a little earlier or later."""
    steps, u = np.flatnonzero(policy.acts), policy.u.copy()
    first, last = np.sort(random.choice(len(steps) + 1, 2, replace=False))
    delay = random.choice([-1, 1]) * -(-len(steps) // FIRST_MESH)
    u[steps[first:last]] = np.roll(u[steps[first:last]], delay, axis=0)
    return policy.with_control(u)


def reassigned(survey: Survey, policy: Policy) -> Iterator[Policy]:
    """The policy with one control at rest, at full effort, or exchanged with the busiest."""
    (low, high), u = survey.reach, policy.u
    span = np.where(high > low, high - low, 1)
    busiest = (policy.weights @ np.abs(u - survey.rest).mean(axis=1) / span).argmax()
    for own in np.eye(len(span), dtype=bool):
        order = np.where(own, busiest, np.arange(len(span)))
        order[busiest] = own.argmax()
        exchanged = (low + span * ((u - low) / span)[..., order]).clip(low, high)
        yield policy.with_control(np.where(own, survey.rest, u))
        yield policy.with_control(np.where(own, high, u))
        if not own[busiest]:
            yield policy.with_control(exchanged)


def _just_enough(survey: Survey, like: Policy) -> Policy:
    """Full effort from the start, for as long as is best. Under a cap, that is suppression."""
    early = like.mesh.middles[:, None, None] / like.horizon * FIRST_MESH
    spells = (np.where(early < k + 1, survey.reach[1], survey.rest) for k in range(FIRST_MESH))
    return min(map(like.with_control, spells), key=lambda p: survey.ending(_glance(survey, p))[1])


def _glance(survey: Survey, policy: Policy) -> Run:
    """A run by the scheme that the survey needed, with about as many steps."""
    like = survey.runs[-1].policy.mesh
    return survey.stepper.forward(policy.by(like.scheme).split(-(-len(like) // len(policy))))


def _affordable(survey: Survey, start: Policy) -> Policy:
    """The start with its effort cut back, if that brings the totals nearer to their limits.

    Far over a budget, the way back to it would erase what sets one start apart from another.
    But a great effort can treat as few cases as a slight one, and must not be cut back to that.
    Nor must much be left unspent, since all of it may be needed to suppress an epidemic.
    """
    if not len(survey.stepper.most):
        return start
    shares, offsets = np.array(_SHARES), _offsets(survey, start, _SHARES)
    if (reaches := ((offsets[:-1] != 0) & (offsets[:-1] * offsets[1:] <= 0)).any(axis=1)).any():
        k = reaches.argmax()
        between = np.geomspace(shares[k], shares[k + 1], _BETWEEN + 2)[1:-1]
        shares = np.insert(shares, k + 1, between)
        offsets = np.insert(offsets, k + 1, _offsets(survey, start, between), axis=0)
    misses = np.nan_to_num(np.abs(offsets).sum(axis=1), nan=np.inf)
    ridge = np.append(misses > _RIDGE * np.minimum.accumulate(misses), True).argmax()
    return _cut(survey, start, shares[misses[:ridge].argmin()])


def _offsets(survey: Survey, start: Policy, shares: Iterable[float]) -> np.ndarray:
    """With each share of the effort, how far over or under its limits each total is, relatively."""
    totals = np.array([_glance(survey, _cut(survey, start, share)).totals[1:] for share in shares])
    return (totals - totals.clip(survey.stepper.least, survey.stepper.most)) / survey.floor[1:]


def _cut(survey: Survey, start: Policy, share: float) -> Policy:
    return start.with_control(survey.rest + share * (start.u - survey.rest))


def _efforts(survey: Survey) -> list[np.ndarray]:
    """Shares of each control's range, in equal spells of the horizon."""
    controls = len(survey.rest)
    efforts = [np.outer(timing, np.ones(controls)) for timing in _TIMINGS]
    return efforts + (list(np.eye(controls)[:_FAVOURITES, None]) if controls > 1 else [])
