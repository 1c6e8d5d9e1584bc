"""Moving cells into a lower valley of the Hamiltonian, which no local step would reach."""

from __future__ import annotations

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection


def leapt(found: Inspection) -> Policy | None:
    """With the cells moved that gain most, if that is cheaper with the limits at their prices.

    The adjoints hold only for a small change. So one cell is tried, then two, four, and so on.
    """
    candidate, own, u = found.candidate, found.own, found.policy.u
    gains = np.add.reduceat(found.leaps * ~found.survey.linear, candidate.first_steps)
    if not gains.sum() > found.tol:
        return None
    cell, lengths = candidate.cell_of_step, np.diff(candidate.edges)
    middles = found.run.policy.mesh.locate(candidate.edges[:-1] + lengths / 2)[0]
    levels = np.transpose([each.best[middles] for each in found.gains])[cell, None]
    ranked = np.sort(gains[gains > 0])[::-1]
    thresholds = ranked[2 ** np.arange(len(ranked).bit_length()) - 1]
    moved = (gains[cell, None] >= least for least in thresholds)
    trials = [found.policy.with_control(np.where(where, levels, u)) for where in moved]
    values = np.nan_to_num([own.value(found.stepper.forward(each)) for each in trials], nan=np.inf)
    return trials[values.argmin()] if values.min() < own.value(own.run) - found.slack else None
