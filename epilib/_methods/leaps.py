"""Moving cells, periods or steps into another valley of the Hamiltonian, past any local step."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection
from .gains import Gains

_FEW = 3  # of the best moves each way, which are tried alone and against one another


def leaps(found: Inspection, controls: np.ndarray, most: float) -> list[Policy]:
    """Policies in which one of the controls has leapt, and the cost has risen by under ``most``.

    The cheapest comes first, with the limits at their prices.
    """
    own = found.own
    trials = [each for k in np.flatnonzero(controls).tolist() for each in _trials(found, k)]
    rises = [own.value(found.stepper.forward(each)) - own.value(own.run) for each in trials]
    return [trials[n] for n in np.argsort(rises) if -np.inf < rises[n] < most]


def _trials(found: Inspection, k: int) -> Iterator[Policy]:
    gains, candidate, stepper = Gains(found.own, k), found.candidate, found.stepper
    if not (gains.wavy or found.survey.linear[k]):
        return
    wholes = np.unique(found.own.wholes(candidate.cell_of_step)[k], return_inverse=True)[1]
    rises, moves = gains.rivals(wholes)
    ranked = np.argsort(rises)[: np.isfinite(rises).sum()]
    for group in _groups(ranked[moves[ranked] > 0], ranked[moves[ranked] < 0]):
        u = found.policy.u.copy()
        u[..., k] += (np.isin(wholes, group) * moves[wholes])[:, None]
        yield found.policy.with_control(u.clip(stepper.low, stepper.high))


def _groups(ups: np.ndarray, downs: np.ndarray) -> Iterator[tuple[int, ...]]:
    """The adjoints hold only for a small change. So one is tried, then two, four, and so on."""
    yield from product(ups[:_FEW], downs[:_FEW])
    for side in (ups, downs):
        yield from zip(side[:_FEW])
        yield from (tuple(side[: 2**n]) for n in range(1, len(side).bit_length()))
