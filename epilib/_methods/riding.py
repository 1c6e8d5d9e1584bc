"""Boundary arcs, on which a path is an equation that fixes one control."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import Policy
from .arcs import BOUNDS, NO_PATH, Laws
from .candidate import Prices
from .lagrangian import RIDING, Lagrangian, spells
from .layout import Shape, free
from .program import Holds
from .survey import Survey

_CLEAR = 0.05  # of a path's scale: nearer to its ceiling, a row could block the first iterations
_BOUND, _OF_A_CONTROL, _OF_A_STATE = range(3)  # the limits, from the most direct to the least


class _Side(NamedTuple):
    """On this ``step`` beside a junction, a control keeps the limit that it is at ``across``."""

    control: int
    step: int
    across: int

    @property
    def edge(self) -> int:
        """The step's coefficient, or sample, at the junction."""
        return -1 if self.across > self.step else 0


class Riding:
    """The ``holds`` on the paths for a policy with these ``laws`` on its steps.

    A control on a boundary arc has no bounds, so that an arc that is too long shows as one that
    passes them. Where it can only hand over to a limit by reaching it, it is made to: the two
    limits would otherwise pinch the junction, and their multipliers could be any size.
    """

    def __init__(
        self, survey: Survey, old: Policy, policy: Policy, laws: Laws, moving: list[int]
    ) -> None:
        self._survey, self._policy, self._laws, stepper = survey, policy, laws, survey.stepper
        point = Lagrangian(survey, stepper.forward(old), Prices.none(stepper))
        self._excess = point.excess[old.mesh.locate(policy.mesh.middles)[0]]
        self._held = (laws.paths[..., None] == np.arange(len(stepper.ceilings))).any(axis=1)
        ridden = np.repeat(self._held[:, None], len(SAMPLES), axis=1)
        ridden[:-1, -1] |= self._held[1:] & ~stepper.kernels.mixed
        self.holds = Holds(ridden, np.zeros_like(ridden))
        self._limits = np.multiply.outer([-np.inf, np.inf], np.ones(policy.u.shape))
        self._pushes = self._directions()
        shared = (self._pushes == 0) @ stepper.kernels.enters.T & self._held
        self._limits[:, shared.any(axis=1)] = np.reshape([0, 1], (2, 1, 1, 1))
        for node in moving if self._held.any() else ():
            self._hand_over(node)

    @property
    def shapes(self) -> list[Shape]:
        return [
            free(self._policy, k, steps)._replace(
                limits=self._limits[..., k][:, steps].reshape(2, -1)
            )
            for k, steps in enumerate(map(np.flatnonzero, self._laws.paths.T != NO_PATH))
        ]

    def _directions(self) -> np.ndarray:
        """For each step and control, 1 if its law keeps it from rising, -1 from falling, or 0."""
        (kinds, paths), stepper = self._laws, self._survey.stepper
        pushes = np.select([kinds == "lower", kinds == "upper"], [-1.0, 1.0])
        if self._held.any():
            step, k = np.nonzero(paths != NO_PATH)
            leverage = stepper.leverage(stepper.forward(self._policy), -1)
            pushes[step, k] = np.sign(leverage[step, paths[step, k], k])
        return pushes

    def _hand_over(self, node: int) -> None:
        """Where a cap passes from one control to another, each reaches or leaves a limit."""
        (before, after), reached = self._laws.paths[node - 1 : node + 1], False
        for k in np.flatnonzero(self._laws.changes()[node - 1]).tolist():
            heir = after.tolist().index(before[k]) if NO_PATH != before[k] in after else k
            if heir == k and NO_PATH != after[k] in before:
                continue
            sides = [_Side(k, node - 1, node), _Side(heir, node, node - 1)]
            if not self._pinched(*sides):
                for side in sides:
                    self._keep(side)
                continue
            firmer, other = sorted(sides, key=self._softness)
            self._spare(other)
            (self._spare if reached else self._reach)(firmer)  # one equation fixes the time
            reached = True

    def _path(self, side: _Side) -> int:
        return self._laws.paths[side.across, side.control]

    def _softness(self, side: _Side) -> int:
        if (path := self._path(side)) == NO_PATH:
            return _BOUND
        return _OF_A_CONTROL if self._survey.stepper.kernels.mixed[path] else _OF_A_STATE

    def _pinched(self, before: _Side, after: _Side) -> bool:
        """Whether both limits hold the controls from one side, so that they cannot jump.

        The cap of a state, though, is reached without a jump only from the side that lowers it.
        """
        same = self._pushes[before.step] * self._pushes[after.step]
        sign = same[before.control] * (
            -same[after.control] if before.control != after.control else 1
        )
        if self._softness(before) == _OF_A_STATE:
            sign *= -(self._softness(after) != _OF_A_STATE)
        return bool(sign > 0) and self._alone(before.step, [before.control, after.control])

    def _alone(self, step: int, pair: list[int]) -> bool:
        """Whether every other control that their paths feel keeps to one limit past a step."""
        paths = np.setdiff1d(self._laws.paths[step : step + 2, pair], NO_PATH)
        loose = self._laws.changes()[step] | (self._pushes[step] == 0)
        loose[pair] = False
        return not (self._survey.stepper.kernels.feels[paths] & loose).any()

    def _keep(self, side: _Side) -> None:
        """A path has its rows anyway. A bound is imposed at the junction alone."""
        if (kind := self._laws.kinds[side.across, side.control]) in BOUNDS:
            self._limits[BOUNDS.index(kind), side.step, side.edge, side.control] = BOUNDS.index(
                kind
            )

    def _reach(self, side: _Side) -> None:
        if (kind := self._laws.kinds[side.across, side.control]) in BOUNDS:
            self._limits[:, side.step, side.edge, side.control] = BOUNDS.index(kind)
        else:
            self.holds.ridden[side.step, side.edge, self._path(side)] = True

    def _spare(self, side: _Side) -> None:
        """A path needs no rows from the junction on, until it is clear of its ceiling."""
        if (path := self._path(side)) != NO_PATH:
            near = (self._excess[:, path] > -_CLEAR) & ~self._held[:, path]
            near[side.step] = True
            steps = next(steps for steps in spells(near) if side.step in steps)
            self.holds.spared[steps, :, path] = True

    def touches(self, junctions: np.ndarray) -> list[int]:
        """The nodes on both sides of where a path touches its ceiling, away from any junction.

        They must stay still, or the optimiser would slide the peak into a gap between two samples.
        """
        excesses, touches = np.where(self.holds.spared.any(axis=1), -np.inf, self._excess), []
        for excess, held in zip(excesses.T, self._held.T, strict=True):
            for steps in spells(excess > RIDING):
                joined = held[steps].any() or np.isin(junctions, [*steps, steps[-1] + 1]).any()
                if not joined and not self._survey.stepper.task.free:
                    touches += [top := int(steps[excess[steps].argmax()]), top + 1]
        return touches
