"""How far a control is from smooth at the nodes, which the direct method puts a small price on.

Where a cost is nearly linear, an optimiser would otherwise zigzag, to profit from the error of the
steps. A smooth control has kinks of third order in the step, so that their price vanishes with the
mesh. The certificate knows nothing of it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._discretisation.policy import Policy
from .layout import Layout, capped
from .survey import Survey

#: The value, the slope and the bend of a step's quadratic, from its coefficients.
_AT_END = np.array([[0, 0, 1], [0, -1, 1], [0.5, -1, 0.5]])
_AT_START = np.array([[1, 0, 0], [-1, 1, 0], [0.5, -1, 0.5]])
_ORDERS = np.arange(3)[:, None]
#: Of a kink, times its step's share of the horizon. The steps' errors, and so the gain from a
#: zigzag, shrink with the step; and where the mesh is finest, a true jump must stay sharp.
_WEIGHT = 10
_SLIGHT = 0.01  # of the range worth a start: the least size that a control's kinks are measured by


def kinks(survey: Survey, policy: Policy, layout: Layout) -> tuple[sparse.csr_array, np.ndarray]:
    """A matrix and an offset, which give the weighted kinks from the layout's unknowns."""
    if not policy.continuous:
        return sparse.csr_array((0, len(layout.guess))), np.zeros(0)
    (step, k), h = np.nonzero(_smooth(survey, policy, layout)), policy.mesh.h
    sizes = np.maximum(np.abs(policy.u).max(axis=(0, 1)), _SLIGHT * np.ptp(survey.reach, axis=0))
    shorter = np.minimum(h[step], h[step + 1])[:, None, None]
    weights = _WEIGHT * shorter / policy.horizon / sizes[k, None, None]
    rows = np.arange(len(step) * len(_ORDERS)).repeat(policy.u.shape[1])

    def side(steps: np.ndarray, stencil: np.ndarray) -> sparse.csr_array:
        data = weights * stencil * (shorter / h[steps, None, None]) ** _ORDERS
        columns = np.tile(layout.coefficients[steps, :, k], len(_ORDERS)).ravel()
        shape = len(step) * len(_ORDERS), len(layout.offset)
        return sparse.csr_array((data.ravel(), (rows, columns)), shape)

    jumps = side(step, _AT_END) - side(step + 1, _AT_START)
    return jumps @ layout.matrix, jumps @ layout.offset


def _smooth(survey: Survey, policy: Policy, layout: Layout) -> np.ndarray:
    """For each inner node and control, whether nothing gives it cause to jump or turn there."""
    stepper, t = survey.stepper, policy.mesh.t
    free = survey.supple & ~survey.jumping & (stepper.low < stepper.high)
    free = free & ~capped(survey, policy) & (policy.mesh.h[:, None] > 0)
    breaks = np.isin(t[1:-1], [*survey.timeline.breaks, *t[layout.moving]])
    return free[:-1] & free[1:] & ~breaks[:, None]
