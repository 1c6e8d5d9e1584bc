"""The check of an answer: integrate it again on a finer mesh, and test it for a local minimum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._discretisation.accuracy import STATES, Pair
from .._discretisation.policy import Policy
from .candidate import Candidate
from .corners import off_corners
from .curvature import way_down
from .gains import Gains
from .lagrangian import FLAT, RIDING, Lagrangian, by_horizon, spells
from .plateau import off_plateau
from .survey import ROUGH, Survey
from .vertex import vertex

#: Each check's tolerance as a multiple of ``tol``, in the order in which they are shown.
_LIMITS = {
    "cost": 1,
    "states": STATES,
    "bounds": 1,
    "decision times": 1,
    "budgets": 1,
    "final constraints": STATES,  # like the paths and the peak, they are as accurate as the states
    "constraints": STATES,
    "peak": STATES,
    "complementarity": 3,  # a miss within the tolerance, times a price of a few times the cost
    "maximum principle": 1,
    "sharpness": 1e4,  # only where junctions are unresolved: a bound, to first order
    "horizon": 100,  # a slope: the cost that it leaves is of the order of its square
    "Legendre-Clebsch": 10,  # these two estimate a fall, which the error of a mesh could mimic
    "second order": 10,
}
_EXCUSED = 1000  # times ``tol``: the most of the cost that tolerated misses may be worth
_LEVER = 0.01  # of the longest horizon: the least that the slope by a short one is multiplied by
_PAST = 1e-6  # of the horizon: how far past a corner the cost is tried
_INSIDE = 1e-6  # of a control's size: any nearer to a bound, and it is not singular
_HOVERING = 2  # times the sharpness allowed: finer cells have made up for less, but not for more


class Check(NamedTuple):
    """A relative error or residual, and the most that it may be."""

    value: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.tolerance)


@dataclass(frozen=True, repr=False)
class Certificate:
    """The ``checks`` that apply, by name. Passing is evidence of a local minimum only."""

    checks: dict[str, Check]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, check in self.checks.items() if not check.passed]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [f"Certificate: {'passed' if self.passed else 'FAILED'}"]
        for name, (value, limit) in self.checks.items():
            result = f"< {limit:.0e}" if value <= limit else f"{value:.1e}, over {limit:.0e}"
            lines.append(f"  {name:<18}{result}")
        return "\n".join(lines)


class Inspection:
    """A candidate on a finer mesh, with the part that each of its steps has in what is wrong."""

    def __init__(self, survey: Survey, candidate: Candidate, tol: float) -> None:
        self.survey, self.stepper, self.candidate, self.tol = survey, survey.stepper, candidate, tol
        self.pair: Pair = survey.pair(candidate.policy)
        self.run, self.policy = self.pair.fine, candidate.policy
        self.point = Lagrangian(survey, self.run, candidate.prices)
        self.cost, self.scale = self.stepper.cost(self.run), self.point.scales[0]

    def tolerance(self, check: str) -> float:
        return _LIMITS[check] * self.tol

    @property
    def slack(self) -> float:
        """The difference in cost that the certificate cannot tell from none."""
        return self.tolerance("second order") * self.scale

    @cached_property
    def ratios(self) -> dict[str, float]:
        """Each check that comes before the second order, as a multiple of its tolerance."""
        values = self._accuracy() | self._feasibility() | self._stationarity()
        ratios = {name: values[name] / self.tolerance(name) for name in _LIMITS if name in values}
        return {name: float(x) if np.isfinite(x) else np.inf for name, x in ratios.items()}

    @property
    def badness(self) -> float:
        return max(self.ratios.values())

    @property
    def only_inexact(self) -> bool:
        """If only the integration is at fault, the same control may pass on a finer mesh."""
        return {name for name, ratio in self.ratios.items() if ratio > 1} <= {"cost", "states"}

    @property
    def admissible(self) -> bool:
        """Whether the policy keeps every limit, optimal or not, and its cost can be believed."""
        limits = self._feasibility().keys() - {"peak"}  # which judges only the multipliers
        return all(self.ratios[name] <= 1 for name in limits) and self.pair.excess(ROUGH) <= 1

    @property
    def missed(self) -> float:
        """By how much the policy breaks any limit, relatively; infinite if that cannot be told."""
        misses = [self.ratios[name] * self.tolerance(name) for name in self._feasibility()]
        return max(misses) if self.pair.excess(ROUGH) <= 1 else np.inf

    @cached_property
    def own(self) -> Lagrangian:
        """On the candidate's own mesh, to which the multipliers of its paths belong."""
        return Lagrangian(self.survey, self.pair.coarse, self.candidate.prices)

    @cached_property
    def way_down(self) -> tuple[float, Policy | None]:
        """The way off a plateau if that gains enough, or else `way_down`; on its own mesh."""
        if self.off_plateau[0] > self.tolerance("second order"):
            return self.off_plateau
        cells = None if self.candidate.cells is None else self.candidate.cell_of_step
        return way_down(self.own, cells, self.tol)

    @cached_property
    def off_plateau(self) -> tuple[float, Policy | None]:
        return off_plateau(self.own, self.tolerance("second order"))

    @cached_property
    def certificate(self) -> Certificate:
        """The second order means something only for a policy that passes the rest."""
        values = {name: ratio * self.tolerance(name) for name, ratio in self.ratios.items()}
        if self.badness <= 1:
            values["second order"] = float(self.way_down[0])
        return Certificate({name: Check(x, self.tolerance(name)) for name, x in values.items()})

    def _accuracy(self) -> dict[str, float]:
        cost = abs(self.pair.coarse.totals[0] - self.run.totals[0]) / self.scale
        return {"cost": cost, "states": self.pair.state_error}

    def _feasibility(self) -> dict[str, float]:
        stepper, policy = self.stepper, self.run.policy
        u = policy.values[policy.acts]
        size = np.abs(u).max(axis=(0, 1)) + FLAT
        values = {"bounds": (np.maximum(stepper.low - u, u - stepper.high) / size).max(initial=0)}
        for k in range(len(size)):
            if (periods := self.survey.timeline.periods(policy, k)) is not None:
                periods = periods[policy.acts]
                drift = np.abs(u[..., k] - u[periods.searchsorted(periods), :1, k]).max() / size[k]
                values["decision times"] = max(drift, values.get("decision times", 0))
        misses = stepper.misses(self.run.totals) / self.point.scales[1:]
        excess = self.point.excess.max(axis=0, initial=0)
        kinds = [constraint.kind for constraint in stepper.task.constraints]
        rows = sorted(kinds, key=lambda kind: kind == "path") + ["peak"] * stepper.peaked
        names = {"total": "budgets", "final": "final constraints", "path": "constraints"}
        for kind, miss in zip(rows, np.append(misses, excess), strict=True):
            name = names.get(kind, kind)
            values[name] = np.maximum(miss, values.get(name, 0))
        return values

    def _stationarity(self) -> dict[str, float]:
        values = {"maximum principle": self.gaps.sum()}
        if len(self.point.limits) or self.point.nu.size:
            values["complementarity"] = self._complementarity()
        if self.stepper.task.free:
            values["horizon"] = self._horizon()
        if self.candidate.cells is not None:
            values["sharpness"] = self.blur.sum()
        elif (wiggle := self._legendre_clebsch()) is not None:
            values["Legendre-Clebsch"] = wiggle
        return values

    def _complementarity(self) -> float:
        """Each multiplier times the room under its limit, past what the states' error explains.

        That excuse goes only so far, on either side of the limit: at a high enough price, the
        least miss can buy any saving.
        """
        point, margin = self.point, STATES * self.tol
        eta, priced = np.abs(point.weights[1:]), point.nu > 0
        final = [c.kind == "final" for c in self.stepper.task.constraints if c.kind != "path"]
        off = np.where(eta == 0, 0, np.abs(self.run.totals[1:] - point.limits))
        under, nu = point.ceilings - self.run.paths, point.nu[priced]
        slack = eta @ (off - margin * point.scales[1:] * final).clip(min=0)
        slack += nu @ (under - margin * point.path_scales)[priced].clip(min=0)
        worth = (eta @ off + nu @ np.abs(under[priced])) / self.scale
        return float(max(slack / self.scale, worth - _EXCUSED * self.tol) + self.stairs.sum())

    @cached_property
    def stairs(self) -> np.ndarray:
        """What each step loses, if its controls meet their cap only where its multipliers sit."""
        caps, losses = self.survey.caps_on(self.survey.supple), np.zeros(len(self.policy))
        if self.candidate.cells is None and caps.any():
            losses[self.candidate.first_steps] = self.room(STATES * self.tol)[:, caps].sum(axis=1)
        return losses

    def room(self, margin: float = 0) -> np.ndarray:
        """For each cell and path, its multipliers times its mean room, past a relative margin."""
        point, firsts, h = self.own, self.candidate.first_steps, self.policy.mesh.h[:, None]
        under = (point.ceilings - point.run.paths).mean(axis=1) - margin * point.path_scales
        parts = point.nu.sum(axis=1), h * under.clip(min=0), h
        prices, area, length = (np.add.reduceat(x, firsts) for x in parts)
        return prices * area / length / self.scale

    @cached_property
    def excess(self) -> np.ndarray:
        """How far any path is over its ceiling, on each of the candidate's steps."""
        return np.maximum.reduceat(
            self.point.excess.max(axis=1, initial=-np.inf), self.pair.nodes[:-1]
        )

    @cached_property
    def rides(self) -> np.ndarray:
        """For each cell and path, whether the path is at its ceiling."""
        # On its own mesh, where the ceiling was imposed: a rough answer drifts off it on any other.
        return np.maximum.reduceat(self.own.excess > RIDING, self.candidate.first_steps)

    @cached_property
    def _cells(self) -> np.ndarray:
        """For each step and control, the stretch that can only move as a whole; or else -1.

        That is a period between decisions, or a step along a ceiling, where the adjoints jump
        from sample to sample.
        """
        policy, mesh = self.policy, self.candidate.prices.mesh or self.policy.mesh
        step = mesh.locate(policy.mesh.middles)[0] if policy.continuous else np.arange(len(policy))
        riding = np.bincount(step, self.excess > RIDING)[step] > 0
        periods = (self.survey.timeline.periods(policy, k) for k in range(policy.u.shape[2]))
        return np.column_stack([np.where(riding, step, -1) if p is None else p for p in periods])

    @cached_property
    def gains(self) -> list[Gains]:
        return [Gains(self.point, k) for k in range(len(self.stepper.low))]

    def _by_step(self, gains: list[np.ndarray]) -> np.ndarray:
        return np.add.reduceat(np.transpose(gains), self.pair.nodes[:-1]) / self.scale

    @cached_property
    def _pointwise(self) -> np.ndarray:
        """For each step and control, how far the Hamiltonian could fall within the step."""
        return self._by_step([gains.within_steps() for gains in self.gains])

    @cached_property
    def torn(self) -> bool:
        """Whether a control that is not yet free to jump would rather be in another valley."""
        return bool((self.leaps * ~self.survey.jumping).sum() > self.tol)

    @cached_property
    def hovers(self) -> bool:
        """Whether a state's cap holds a control between two valleys, which only chatter mends."""
        held = self.rides @ ~self.stepper.kernels.mixed
        leaps = np.add.reduceat(self.leaps, self.candidate.first_steps)[held]
        return bool(leaps.sum() > _HOVERING * self.tolerance("sharpness"))

    @cached_property
    def leaps(self) -> np.ndarray:
        return self._by_step([gains.by_leaps() for gains in self.gains]) * self.survey.supple

    @cached_property
    def gaps(self) -> np.ndarray:
        """What the maximum principle could still gain on each of the candidate's steps."""
        gains = self._pointwise.copy()
        for k, cells in enumerate(self._cells.T):
            if rigid := self.candidate.cells is not None and self.survey.jumping[k]:
                cells = self.candidate.cell_of_step
            if (whole := (cells >= 0) & self.policy.acts).any():
                shifts = Gains(self.own, k).by_shifts(whole, cells[whole], rigid)
                gains[whole, k] = shifts / self.scale
                if self.survey.supple[k] and not rigid:
                    gains[whole, k] += self._despite_ceilings(k)[whole]
        return gains.sum(axis=1) + off_corners(self.own, self.candidate.cell_of_step) / self.scale

    def _despite_ceilings(self, k: int) -> np.ndarray:
        """What a control could gain within a step along a ceiling, and no shift of it shows."""
        clear = self.gains[k].off_ceilings(self.tolerance("constraints"))
        return np.maximum(self.leaps[:, k], self._by_step([clear])[:, 0])

    @cached_property
    def blur(self) -> np.ndarray:
        """What switching within each of the candidate's cells could gain at most, to first order.

        Along a ceiling, that is the room which a cell leaves under it, times the multipliers.
        Where a state reaches or leaves its ceiling, only the Hamiltonian gives a bound. Switching
        between two valleys gains even where no room is left.
        """
        firsts, kernels, rides = self.candidate.first_steps, self.stepper.kernels, self.rides
        free = self.survey.jumping & ~(rides @ kernels.enters)
        gains = (free * np.add.reduceat(self._pointwise, firsts)).sum(axis=1)
        room, mixed = self.room(), kernels.mixed
        beside = np.pad(rides, ((1, 1), (0, 0)))
        along = (beside[:-2] & rides & beside[2:] & ~mixed).any(axis=1)
        capped = np.where(along, room @ ~mixed, np.inf)
        leaps = np.add.reduceat(self.leaps, firsts).sum(axis=1)
        along_caps = np.maximum(room @ mixed, self._trades())
        return np.maximum(np.minimum(gains, capped) + along_caps, leaps)

    def _trades(self) -> np.ndarray:
        """What each cell could gain if its controls shared their caps anew at each moment."""
        survey, cell = self.survey, self.candidate.cell_of_step.repeat(np.diff(self.pair.nodes))
        moving = self.rides @ (self.stepper.kernels.enters & survey.shared[:, None])
        moving = (moving & (survey.switching | survey.supple & ~survey.jumping))[cell]
        if not moving.any():
            return np.zeros(len(self.rides))
        if best := vertex(self.point, self.policy.mesh, moving, self.tol):
            return np.bincount(cell, best.gain).clip(min=0)
        return np.full(len(self.rides), np.inf)  # what cannot be bounded does not pass

    def _horizon(self) -> float:
        """The slope of the cost, in the directions in which the horizon may move."""
        timeline, horizon = self.survey.timeline, self.policy.horizon
        lever = max(horizon, _LEVER * timeline.longest) / self.scale
        rate = by_horizon(self.survey, self.run, self.point.adjoints) * lever
        wrong = {"lower": -rate, "upper": rate, None: abs(rate)}[timeline.limit(horizon)]
        if timeline.limit(timeline.shortest) == "upper":  # its limits are all but one
            wrong = 0
        elif timeline.at_corner(horizon):  # where each side has a slope of its own, or a jump
            others = (horizon * (1 + side * _PAST) for side in (-1, 1))
            runs = map(self.stepper.forward, map(self.run.policy.until, others))
            gains = [self.point.weights @ (self.run.totals - run.totals) for run in runs]
            wrong = max(gains) / (_PAST * horizon) * lever
        beyond = max(horizon - timeline.longest, timeline.shortest - horizon, 0)
        return max(wrong, beyond / timeline.longest)

    def _legendre_clebsch(self) -> float | None:
        """What a wiggle could gain on the singular arcs, if there are any."""
        stepper, policy = self.stepper, self.run.policy
        room = np.minimum(policy.u - stepper.low, stepper.high - policy.u).min(axis=1)
        singular = self.survey.switching & (self._cells < 0).repeat(
            np.diff(self.pair.nodes), axis=0
        )
        room = room * (singular & (room > _INSIDE * np.abs(policy.u).max(axis=(0, 1))))
        if not room.any():
            return None
        f1 = stepper.evaluate(
            stepper.kernels.legendre_clebsch, self.point.ends, self.point.weights
        )[0]
        # A wiggle across an arc of length L gains about f1 room^2 L^3.
        gains = np.where(room > 0, f1[::2].clip(min=0) * room**2, 0).sum(axis=1)
        h, arcs = policy.mesh.h, spells(room.any(axis=1))
        return float(sum(h[arc].sum() ** 2 * (h[arc] @ gains[arc]) for arc in arcs)) / self.scale
