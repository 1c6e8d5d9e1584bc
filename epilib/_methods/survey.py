"""A first look at a problem under constant controls: its scales, and where its controls matter."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from .._discretisation.accuracy import Pair, resolve
from .._discretisation.kernels import MIDDLE
from .._discretisation.policy import Policy
from .._discretisation.stepper import Run, Stepper
from .._discretisation.timeline import Timeline
from ..errors import ConvergenceError

FIRST_MESH = 32  # steps: enough to show the shape of a policy
ROUGH = 1e-3  # the accuracy of a run that only has to be ranked
_GLANCE = 5e-3  # and of one that only gives a scale
_LEVELS = (0.01, 0.1, 0.5, 1)  # of the way from no effort to the bounds, which may be very loose
_SHORTER = np.array([0.3, 0.1, 0.01])  # of the longest horizon, if the model cannot last it
_ROUNDING = 1e-13  # of a size: what may be left of it where it should cancel
_PATIENCE = 4000  # steps: a constant control that needs more is left out, unless all do
#: The least scale of a cost that vanishes, as a share of a constant control's; and that of a
#: ceiling, as a share of its path.
_SMALL = 1e-3
_FINE = 100  # for breaking a limit by its own size: it outweighs any difference in cost
_NEARLY = 0.05  # a constant control that misses a limit by this much counts as meeting it
SWITCH = 0.1  # of a control's size: a jump this large is a switch, whose time can move
_ABSURD = 100  # times the best constant's cost: a level this dear is not worth a start
_ADJOINTS = (1e-9, 1e9)  # sizes at which the cost, or the dynamics, shape the Hamiltonian
_TRACES = (1e-10, 1e-8)  # of a range: so near a bound, a root outweighs the other terms
_DIGITS = 3  # of a root's power, which rounding spares there


class Survey:
    """It is ``torn`` once a solve has shown a control between two valleys of the Hamiltonian."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.timeline = stepper, Timeline(stepper)
        self.rest = np.clip(0, stepper.low, stepper.high)
        self.torn = False
        self._first = self.timeline.first(self.timeline.longest, FIRST_MESH)

    @cached_property
    def idle(self) -> Pair | None:
        """The run with no effort, if the model lasts to the longest horizon like that."""
        return self._glance(self._first, self.rest, len(self._first))

    @cached_property
    def runs(self) -> list[Run]:
        """The constant controls that could be integrated, to the longest horizon that any can."""
        first, timeline = self._first, self.timeline
        if runs := self._run_levels(first, self.idle):
            return runs
        horizons = np.unique((timeline.longest * _SHORTER).clip(min=timeline.shortest))
        for horizon in horizons[horizons < timeline.longest][::-1]:
            first = timeline.first(horizon, FIRST_MESH)
            if runs := self._run_levels(first, self._glance(first, self.rest, len(first))):
                return runs
        return [resolve(Pair.of(self.stepper, first.with_control(self.rest)), ROUGH).fine]

    def _run_levels(self, first: Policy, idle: Pair | None) -> list[Run]:
        runs = [idle.fine] if idle else []
        for bound in self.stepper.high, self.stepper.low:
            policy = idle.policy if idle else first
            for level in _LEVELS if (bound != self.rest).any() else ():
                effort = self.rest + level * (bound - self.rest)
                if pair := self._glance(policy, effort, len(first)):
                    policy = pair.policy
                    runs.append(pair.fine)
        return runs

    def _glance(self, like: Policy, level: np.ndarray, steps: int) -> Pair | None:
        try:
            pair = Pair.of(self.stepper, like.with_control(level))
            return resolve(pair, _GLANCE, limit=_PATIENCE + steps)
        except ConvergenceError:
            return None

    @cached_property
    def floor(self) -> np.ndarray:
        """For each total, the least that its errors are measured against."""
        sizes = np.array([run.sizes for run in self.runs])
        sizes = np.where(sizes > 0, sizes, np.where(sizes.any(axis=0), sizes.max(axis=0), 1))
        limits = np.abs([self.stepper.least, self.stepper.most])
        limit = np.where(limits > 0, limits, np.inf).min(axis=0)
        cost = self._peaks[-1] if self.stepper.peaked else sizes[:, 0].min()
        if np.isinf(limit).any():
            own = np.minimum(np.median(sizes, axis=0), self._finals())[1:]
            limit = np.where(limit < np.inf, limit, own)
        return np.append(_SMALL * cost, limit)

    def _finals(self) -> np.ndarray:
        """The size of each final term over time, in the run that keeps it least; or infinity."""
        values = (self.stepper.final(run.x, run.policy.mesh.t)[0] for run in self.runs)
        return _least([np.abs(each).max(axis=0) for each in values])

    def scales(self, run: Run) -> np.ndarray:
        """What errors in each total are measured against."""
        sizes = run.sizes.copy()
        sizes[0] += abs(self.stepper.highest(run)[:, -1].max()) if self.stepper.peaked else 0
        return np.maximum(sizes, self.floor)

    def looseness(self, scale: float) -> float:
        """How many times a cost of this scale the dearest constant control costs; at least 1.

        A linear control is judged by a move to its bound, which magnifies any error by as much.
        """
        return max(1, *(run.sizes[0] / scale for run in self.runs))

    def pair(self, policy: Policy) -> Pair:
        return Pair.of(self.stepper, policy, self.floor, self._minute)

    @cached_property
    def _minute(self) -> np.ndarray:
        """The scales of the caps that some constant control would exceed a thousandfold."""
        highest = np.max([np.nanmax(run.paths, axis=(0, 1)) for run in self.runs], axis=0)
        return np.where(_SMALL * highest > self.path_scales, self.path_scales, np.inf)

    @cached_property
    def _peaks(self) -> np.ndarray:
        """The size of each path, in the run that keeps it least."""
        tops = [np.nanmax(np.abs(run.paths), axis=(0, 1)) for run in self.runs]
        sizes = _least(tops, _ROUNDING * self._signed)
        return np.where(sizes < np.inf, sizes, 1)

    @cached_property
    def _signed(self) -> np.ndarray:
        """Which paths may be differences. If any other is minute, that is not rounding."""
        negative = np.any([(run.paths < 0).any(axis=(0, 1)) for run in self.runs], axis=0)
        return negative | self.stepper.kernels.mixed

    @cached_property
    def path_scales(self) -> np.ndarray:
        """Each ceiling, such as the 0.1 of ``I <= 0.1``; failing that, the path's own size.

        That is the stock in ``Z >= 0``, however far some constant control would overdraw it.
        """
        ceilings, mixed = self.stepper.ceilings, self.stepper.kernels.mixed
        scales = np.where(np.abs(ceilings) > 0, np.abs(ceilings), self._peaks)
        if (bare := mixed & (ceilings == 0)).any():
            scales = np.where(bare, self._capacities(), scales)
        return np.where(mixed | ~self._signed, scales, np.maximum(scales, _SMALL * self._peaks))

    def _capacities(self) -> np.ndarray:
        """The room under 0 at rest, or else with any effort. For ``u <= v``, its terms."""
        stepper = self.stepper
        rooms = -np.array([np.nanmin(run.paths, axis=(0, 1)) for run in self.runs])
        slopes = np.abs(stepper.leverage(self.runs[len(self.runs) // 2], MIDDLE)).max(axis=0)
        moves = np.nan_to_num(slopes * (stepper.high - stepper.low), posinf=0)
        terms = (moves * stepper.kernels.enters).max(axis=1)
        sizes = [rooms[0], rooms.max(axis=0), terms]
        return np.select([size > _ROUNDING * terms for size in sizes], sizes, self._peaks)

    def excess(self, highest: np.ndarray) -> np.ndarray:
        """How far these heights, by step, are over their ceilings or their peak, relatively."""
        ceilings = self.stepper.ceilings
        ceilings = np.where(np.isnan(ceilings), highest.max(axis=0), ceilings)
        return (highest - ceilings) / self.path_scales

    @cached_property
    def linear(self) -> np.ndarray:
        """Which controls the Hamiltonian is never convex in, so that they seek their bounds."""
        convex = (np.vstack([self._trial(size=size)[1] for size in _ADJOINTS]) > 0).any(axis=0)
        return ~convex & (self.stepper.low < self.stepper.high)

    @cached_property
    def roots(self) -> np.ndarray:
        """For the lower and the upper bound of each control, the 2 of a square root there; or 1."""
        low, high = self.stepper.low, self.stepper.high
        return np.array([self._degrees(low, high), self._degrees(high, low)])

    @property
    def steep(self) -> np.ndarray:
        """Which controls give the Hamiltonian an infinite slope on a bound, as a root does."""
        return self.roots.max(axis=0) > 1

    def _degrees(self, bound: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of the roots that vanish on a bound, from how fast the curvature grows beside it."""
        if self.stepper.kernels.quadratic:
            return np.ones(len(bound))
        bends = [abs(self._trial(bound + x * (other - bound))[1]).max(axis=0) for x in _TRACES]
        power = (2 + np.diff(np.log(bends), axis=0)[0] / np.diff(np.log(_TRACES))).round(_DIGITS)
        return np.where((power > 0) & (power < 1), 1 / power, 1)

    def _trial(self, level: np.ndarray | None = None, size: float = 1) -> list[np.ndarray]:
        """dH/du and d²H/du² along a run, with random adjoints, and random controls by default."""
        stepper, run = self.stepper, self.runs[len(self.runs) // 2]
        random = np.random.default_rng(0)
        x, u, time, adjoint = stepper.at_ends(run, run.x)
        u = random.uniform(stepper.low, stepper.high, u.shape) if level is None else 0 * u + level
        at = [x, u, time, random.normal(0, size, adjoint.shape)]
        return stepper.slopes(at, np.ones(len(run.totals)))

    @cached_property
    def supple(self) -> np.ndarray:
        """Which controls may change at any time."""
        task = self.stepper.task
        free = [name not in task.decision_times for name in task.system.controls]
        return np.array(free) & self.stepper.kernels.continuous

    @cached_property
    def switching(self) -> np.ndarray:
        """Which controls have arcs."""
        return self.linear & self.supple

    @property
    def jumping(self) -> np.ndarray:
        """Which controls jump at times that are to be found, and so start on cells."""
        return self.supple if self.torn else self.switching

    def as_torn(self) -> Survey:
        other = copy(self)
        other.torn = True
        return other

    def caps_on(self, controls: np.ndarray) -> np.ndarray:
        """Which paths have some of these controls in their formulas, and no others."""
        kernels = self.stepper.kernels
        return kernels.mixed & ~(kernels.enters @ ~controls)

    @property
    def shared(self) -> np.ndarray:
        """Which paths have a jumping control in their formulas, and another that is supple."""
        enters = self.stepper.kernels.enters
        return enters @ self.jumping & ((enters & self.supple).sum(axis=1) > 1)

    def switches(self, policy: Policy) -> np.ndarray:
        """For each inner node and control, whether it switches there at a time that can move."""
        size = np.abs(policy.u).max(axis=(0, 1))
        jumps = self.supple & (np.abs(policy.u[1:, 0] - policy.u[:-1, -1]) > SWITCH * size)
        return jumps & ~np.isin(policy.mesh.t[1:-1], self.timeline.pins)[:, None]

    def ending(self, run: Run) -> tuple[float, float]:
        """The best time at which a run may end, and its merit there: the lower the better."""
        stepper, t = self.stepper, run.policy.mesh.t
        ends = np.flatnonzero(t >= self.timeline.shortest) if stepper.task.free else [len(t) - 1]
        last = np.subtract(ends, 1)
        totals = run.q.cumsum(axis=0)[last] + stepper.final(run.x[ends], t[ends])[0]
        missed = (stepper.misses(totals) / self.floor[1:] - _NEARLY).clip(min=0).sum(axis=1)
        if len(stepper.ceilings):
            highest = np.maximum.accumulate(stepper.highest(run))[last]
            missed += np.nansum(((highest - stepper.ceilings) / self.path_scales).clip(min=0), 1)
            totals[:, 0] += highest[:, -1] if stepper.peaked else 0
        merit = np.arcsinh(_SMALL * totals[:, 0] / self.floor[0]) + _FINE * missed
        best = (merit := np.where(np.isnan(merit), np.inf, merit)).argmin()
        return self.timeline.clear(float(t[ends][best])), float(merit[best])

    @cached_property
    def ranked(self) -> list[tuple[Run, float]]:
        """The runs with their best horizons, from the cheapest that nearly meets the limits."""
        endings = [self.ending(run) for run in self.runs]
        order = np.argsort([merit for _, merit in endings], kind="stable")
        return [(self.runs[k], endings[k][0]) for k in order]

    @cached_property
    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The part of each control's range that is worth a start."""
        stepper, best = self.stepper, self.ranked[0][0]
        if len(stepper.task.constraints) or stepper.task.free:
            best = best if best.sizes[0] > 0 else self.runs[-1]
        dearest = stepper.cost(best) + _ABSURD * self.scales(best)[0]
        levels = [run.policy.u[0, 0] for run in self.runs if stepper.cost(run) <= dearest]
        levels += [
            self.rest + _LEVELS[0] * (end - self.rest) for end in (stepper.low, stepper.high)
        ]
        return np.min(levels, axis=0), np.max(levels, axis=0)


def _least(sizes: list[np.ndarray], rounding: np.ndarray | float = _ROUNDING) -> np.ndarray:
    """In each column, the least that is more than rounding; or infinity."""
    return np.where(sizes > rounding * np.max(sizes, axis=0), sizes, np.inf).min(axis=0)
