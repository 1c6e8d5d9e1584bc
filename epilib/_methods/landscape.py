"""The cost and the constraints as functions of a few dozen blocks of constant control."""

from __future__ import annotations

import numpy as np

from .._discretisation.policy import INSIDE, Policy
from .._discretisation.stepper import Run
from .heights import Heights
from .lagrangian import OFF_BOUND
from .layout import Layout, constant
from .survey import FIRST_MESH, Survey

_BLOCKS = 64  # for all the controls together: an optimiser's work grows with their cube
_FEWEST = 4  # blocks for each control, however many there are
_SLIGHT = 0.05  # of its range: a control that starts with less effort gets a narrower one
_HEADROOM, _NARROWEST = 3, 0.01  # which is so many times that effort, but at least this share
_CURVATURE = 0.25  # that a quasi-Newton method should assume at first, in a range and the cost


class Landscape:
    """Over the points ``y`` between ``lower`` and ``upper``, on the mesh of the run at ``start``.

    ``ranges`` is the size of each control's range, or of the horizon, in ``y``. At ``origin``, no
    effort is made. The cost is in units of ``scale``.
    """

    def __init__(self, survey: Survey, run: Run) -> None:
        self._survey, self._policy, self.scale = survey, run.policy, cost_scale(survey, run)
        self._blocks = [_blocks(survey, run.policy, k) for k in range(len(survey.rest))]
        self._layout = layout = self._lay_out(run.policy)
        stepper, own = survey.stepper, layout.controls
        span = np.where(stepper.high > stepper.low, stepper.high - stepper.low, 1)
        self.ranges = (_CURVATURE * np.bincount(own + 1)[own + 1]) ** -0.5
        self._units = np.append(_ranges(survey, run.policy) / span, 1)[own] / self.ranges
        self.origin = np.append((survey.rest - stepper.low) / span, 0)[own] / self._units
        self.lower = (layout.lower + OFF_BOUND * (own >= 0)) / self._units
        self.upper = (layout.upper - OFF_BOUND * (own >= 0)) / self._units
        self.start = np.clip(layout.guess / self._units, self.lower, self.upper)
        # Under a cap with controls in it they move as one, or they would be slow to get under it.
        movers = own.clip(min=0) * (not stepper.kernels.mixed.any())
        self._movers = np.unique(movers, return_inverse=True)[1]

    def _lay_out(self, policy: Policy) -> Layout:
        steps = np.flatnonzero(policy.acts)
        shapes = [constant(policy, k, steps, blocks) for k, blocks in enumerate(self._blocks)]
        return Layout(self._survey, policy, shapes)

    def place(self, policy: Policy) -> np.ndarray:
        """Where another policy lies among these blocks."""
        z = self._lay_out(self._policy.with_control(rescaled(policy, self._policy))).guess
        ratio = policy.horizon / self._policy.horizon
        return np.where(self._layout.controls < 0, ratio, z) / self._units

    def stride(self, step: np.ndarray) -> float:
        """How far the control that moves most does so in the mean, as a share of its range."""
        squares = np.bincount(self._movers, (step / self.ranges) ** 2)
        return float(np.sqrt(squares / np.bincount(self._movers)).max())

    def policy(self, y: np.ndarray) -> Policy:
        return self._layout.finished((y * self._units).clip(self._layout.lower, self._layout.upper))

    def heights(self, y: np.ndarray) -> Heights:
        policy = self._layout.policy(y * self._units)
        return Heights(self._survey, self._survey.stepper.forward(policy))

    def cost(self, heights: Heights) -> float:
        return float(np.arcsinh(heights.cost / self.scale)) if heights.run.finite else np.inf

    def slope(self, heights: Heights, row: int = -1) -> np.ndarray:
        """Of `cost`, or of one of the heights' values."""
        slope = self._layout.gradient(heights.slope(row)) * self._units
        return slope / np.hypot(self.scale, heights.cost) if row < 0 else slope


def cost_scale(survey: Survey, run: Run) -> float:
    """A policy that costs nothing, but breaks a limit, is no measure."""
    return float(
        survey.scales(run if run.sizes[0] or survey.stepper.peaked else survey.runs[-1])[0]
    )


def rescaled(policy: Policy, like: Policy) -> np.ndarray:
    """A policy's control on another's steps, each taken as a share of its own horizon."""
    return policy.onto(like.mesh.moved(like.mesh.t * (policy.horizon / like.horizon))).u


def _ranges(survey: Survey, start: Policy) -> np.ndarray:
    """Steps in units of a whole range would be far too long for a start that uses little of it."""
    reach, effort = np.ptp(survey.reach, axis=0), np.abs(start.u - survey.rest).max(axis=(0, 1))
    narrow = np.maximum(_HEADROOM * effort, _NARROWEST * reach)
    return np.where((effort > 0) & (effort < _SLIGHT * reach), narrow, reach)


def _blocks(survey: Survey, policy: Policy, k: int) -> np.ndarray:
    """For each step, the block of control ``k`` that it belongs to."""
    mesh, timeline, task = policy.mesh, survey.timeline, survey.stepper.task
    count = int(np.clip(_BLOCKS // len(task.bounds), _FEWEST, FIRST_MESH))
    if (decisions := task.decision_times.get(task.system.controls[k])) is not None:
        starts = np.array(decisions)
    elif not policy.continuous:
        starts = mesh.t[:-1][mesh.jump]
    else:  # even blocks, and as many again for the pins
        nodes = timeline.first(mesh.horizon, FIRST_MESH).mesh.t[:-1]
        even = np.diff(np.floor(nodes / mesh.horizon * count + INSIDE), prepend=-1) > 0
        starts, count = nodes[even | np.isin(nodes, timeline.pins)], 2 * count
    return starts[:: -(-len(starts) // count)].searchsorted(mesh.middles, "right")
