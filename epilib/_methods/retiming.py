"""Moving pulses, decisions or daily steps to other dates, which no small change can do."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection
from .survey import SWITCH

#: The most trial runs, and steps in them all: under a tenth of a second. More gained little.
_RUNS, _WORK = 500, 300_000


def rescheduled(found: Inspection) -> Policy | None:
    """The policy after every change of dates that pays, with the limits at their prices."""
    own, policy, runs = found.own, found.policy, min(_RUNS, _WORK // len(found.policy))
    height, before = own.value(own.run), None
    while policy is not before:
        before = policy
        for k, sources in _changes(found, before):
            if (runs := runs - 1) < 0:
                break
            u = policy.u.copy()
            u[..., k] = u[sources, :, k]
            trial = policy.with_control(u)
            if (value := own.value(found.stepper.forward(trial))) < height - found.slack:
                policy, height = trial, value
    return None if policy is found.policy else policy


def _changes(found: Inspection, policy: Policy) -> Iterator[tuple[int, np.ndarray]]:
    """A control, and for each step the one whose level of that control it would take."""
    acts, wholes = np.flatnonzero(policy.acts), found.own.wholes(found.candidate.cell_of_step)
    for k in np.flatnonzero(~found.survey.supple).tolist():
        _, firsts, dates = np.unique(wholes[k][acts], return_index=True, return_inverse=True)
        for order in _orders(policy.u[acts[firsts], 0, k]):
            sources = np.arange(len(policy))
            sources[acts] = acts[firsts[order][dates]]
            yield k, sources


def _orders(levels: np.ndarray) -> Iterator[np.ndarray]:
    """The dates at a switch exchanged; or a spell, or all from a switch on, moved by one date."""
    dates, jumps = len(levels), np.abs(np.diff(levels)) > SWITCH * np.abs(levels).max()
    if not (switches := (1 + np.flatnonzero(jumps)).tolist()):
        return
    turns = [(switch - 1, switch + 1, 1) for switch in switches]
    for first, end in [*pairwise([0, *switches, dates]), *((switch, dates) for switch in switches)]:
        turns += [(first, min(end + 1, dates), 1), (max(first - 1, 0), end, -1)]
    for first, end, delay in dict.fromkeys(turns):
        order = np.arange(dates)
        order[first:end] = np.roll(order[first:end], delay)
        if (levels[order] != levels).any():
            yield order
