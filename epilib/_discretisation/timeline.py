"""The times that every mesh of a problem must respect: pulses, decisions, corners and events."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np
import sympy as sp

from .._checks import MAX_STEPS
from ..errors import InputError
from .loop import Loop
from .policy import INSIDE, POINTS, Mesh, Policy
from .schemes.explicit import EXPLICIT
from .stepper import Stepper

#: Values, one column a signal, at an array of times.
Signals = Callable[[np.ndarray], np.ndarray]

PROBES = 4096  # equally spaced times at which a function of time is watched for events
_TRIED = np.array([0.2, 0.8])  # of a step: where a quadratic through its POINTS is put to the test
TINY = 1e-11  # of the horizon: a step this short is not halved, for it holds a jump
_VISIBLE = 0.05  # of its range: a rate followed this well cannot hide from the error control
_BRIEF = 1 / 256  # of the horizon: steps this short hold an event, and must not be moved off it
_BISECTIONS = 45  # take a probe's interval down to rounding
_APART = 1e-10  # of the horizon: how near a free horizon comes to a pin, so that a step remains
_AT_LIMIT = 1e-8  # of the horizon: a free horizon this near to a limit has reached it


class Timeline:
    """``pins`` are the times at which every mesh keeps a node, even when its other nodes move."""

    def __init__(self, stepper: Stepper) -> None:
        self._task = task = stepper.task
        self._shape = (len(POINTS) if stepper.kernels.continuous else 1, len(stepper.low))
        decisions = [time for times in task.decision_times.values() for time in times]
        self.breaks = np.unique([0.0, *task.pulse_times, *task.corners, *decisions])
        self._events = np.zeros(0) if task.system.discrete else _events(stepper, self.breaks)
        brief = np.diff(self._events) < _BRIEF * task.longest
        edges = np.diff(brief, prepend=False, append=False)[: len(self._events)]
        self.pins = np.union1d(self.breaks, self._events[edges])
        self._apart = _APART * task.longest
        self.shortest, self.longest = task.shortest, task.longest
        if task.free:
            self.shortest = self.clear(task.shortest)

    def first(self, horizon: float, steps: int) -> Policy:
        """A mesh with steps no longer than ``horizon / steps``, and no control."""
        task = self._task
        if task.system.discrete:
            mesh = Mesh(np.arange(horizon + 1.0), np.ones(int(horizon), bool), EXPLICIT)
            return Policy(mesh, np.zeros((len(mesh), *self._shape)))
        nodes = np.union1d(self.breaks, self._events)
        t = np.sort([*nodes[nodes < horizon], horizon, *task.pulse_times])
        mesh = Mesh(t, np.diff(t) == 0, EXPLICIT)
        return evened(Policy(mesh, np.zeros((len(mesh), *self._shape))), steps)

    def missing(self, mesh: Mesh) -> np.ndarray:
        """What a mesh from elsewhere needs: the pins, and nodes at events that it could miss."""
        inside = self._events[1:-1]
        coarser = mesh.h[mesh.locate(inside)[0]] > (self._events[2:] - self._events[:-2])
        return np.union1d(self.pins, inside[coarser])

    def clear(self, horizon: float) -> float:
        """A free horizon on a pin is moved just past it, where a step there has been taken."""
        return horizon + self._apart * (self._task.free and horizon in self.pins)

    def at_corner(self, horizon: float) -> bool:
        """Whether a free horizon, inside its limits, has met a pin."""
        near = np.abs(self.pins - horizon).min() <= _AT_LIMIT * self.longest
        return bool(self._task.free and near and not self.limit(horizon))

    def anchor(self, horizon: float) -> float:
        """The last pin before a horizon. A free horizon stretches the steps from there."""
        return float(self.pins[self.pins < horizon][-1])

    def room(self, horizon: float) -> tuple[float, float]:
        """How far a free horizon can move without passing a pin."""
        later = self.pins[self.pins > horizon]
        high = later[0] - self._apart if len(later) else self.longest
        low = max(self.shortest, self.anchor(horizon) + self._apart)
        return min(low, horizon), max(min(high, self.longest), horizon)

    def limit(self, horizon: float, limits: tuple[float, float] | None = None) -> str | None:
        """Which of the limits, by default its own, a free horizon has reached."""
        low, high = limits or (self.shortest, self.longest)
        if self._task.free and horizon >= high - _AT_LIMIT * self.longest:
            return "upper"
        return "lower" if self._task.free and horizon <= low + _AT_LIMIT * self.longest else None

    def periods(self, policy: Policy, k: int) -> np.ndarray | None:
        """For each step, which decision of control ``k`` holds; ``None`` if it is free to vary."""
        times = self._task.decision_times.get(self._task.system.controls[k])
        return None if times is None else np.searchsorted(times, policy.mesh.middles, "right") - 1


def evened(policy: Policy, steps: int) -> Policy:
    """The policy with no step longer than its horizon over ``steps``."""
    return policy.split(np.ceil(policy.mesh.h / policy.horizon * steps - INSIDE).clip(min=1))


def follow(signals: Signals, t: np.ndarray, probes: np.ndarray, tolerance: float) -> np.ndarray:
    """Halve the steps between ``t`` until a quadratic on each fits the signals, at the probes too.

    The tolerance is relative to each signal's size.
    """
    probed = signals(probes)
    size = np.abs(np.nan_to_num(probed, posinf=0, neginf=0)).max(axis=0)
    fractions = np.append(POINTS.clip(INSIDE, 1 - INSIDE), _TRIED)
    to_powers = np.linalg.inv(np.vander(fractions[: len(POINTS)]))
    starts, lengths, nodes = t[:-1], np.diff(t), [t]
    while len(starts):
        values = signals((starts[:, None] + fractions * lengths[:, None]).ravel())
        values = values.reshape(len(starts), len(fractions), -1)
        size = np.fmax(size, np.abs(np.where(np.isfinite(values), values, 0)).max(axis=(0, 1)))
        powers = to_powers @ values[:, : len(POINTS)]
        misfit = np.vander(_TRIED, len(POINTS)) @ powers - values[:, len(POINTS) :]
        bad = (np.abs(misfit) > tolerance * size).any(axis=(1, 2))

        step = (starts.searchsorted(probes, "right") - 1).clip(min=0)
        s = (probes - starts[step]) / lengths[step]
        misfit = (np.vander(s, len(POINTS))[:, None] @ powers[step])[:, 0] - probed
        bad[step[(s > INSIDE) & (s < 1 - INSIDE) & (np.abs(misfit) > tolerance * size).any(1)]] = (
            True
        )

        bad &= lengths > TINY * t[-1]
        nodes.append(starts[bad] + lengths[bad] / 2)
        starts, lengths = np.sort(np.append(starts[bad], nodes[-1])), lengths[bad].repeat(2) / 2
        if sum(map(len, nodes)) > MAX_STEPS:
            raise InputError(
                f"A control or a rate changes too fast to follow within {MAX_STEPS:,} steps."
            )
    return np.unique(np.concatenate(nodes))


def _events(stepper: Stepper, breaks: np.ndarray) -> np.ndarray:
    """Nodes on which every function of time in the problem can be seen.

    However brief an event is, some part of its formula has a zero or an extremum there: t - 80 in
    tanh(100*(t - 80)). Those times are probed, beside equally spaced ones.
    """
    parts = _functions_of_time(stepper)
    if all(part.is_Symbol or part.is_Add or part.is_Mul for part in parts):
        return np.zeros(0)
    symbols, longest = stepper.kernels.symbols, stepper.task.longest
    column = symbols.column(parts)
    loop = Loop([symbols.time, symbols.p], [column, ca.jacobian(column, symbols.time[0])])

    def evaluate(times: np.ndarray) -> list[np.ndarray]:
        return loop(times.repeat(2).reshape(-1, 2), stepper.p)

    grid = np.linspace(0, longest, PROBES + 1)
    probes = np.append(grid, _zeros(lambda times: np.hstack(evaluate(times)), grid))
    return follow(lambda times: evaluate(times)[0], np.union1d(breaks, longest), probes, _VISIBLE)


def _functions_of_time(stepper: Stepper) -> list[sp.Expr]:
    system, rows = stepper.task.system, stepper.rows
    t, others = system.symbols["t"], set(system.vector([*system.states, *system.controls]))
    formulas = [*system.equations.values(), *(total.running for total in rows.totals), *rows.paths]
    parts = (part for f in formulas if f.has(t) for part in sp.preorder_traversal(f))
    return [part for part in dict.fromkeys(parts) if part.has(t) and not part.free_symbols & others]


def _zeros(signals: Signals, grid: np.ndarray) -> np.ndarray:
    """Where any of the signals changes sign between two times of the grid."""
    signs = np.sign(signals(grid))
    step, signal = np.nonzero(signs[:-1] * signs[1:] < 0)
    low, high = grid[step], grid[step + 1]
    for _ in range(_BISECTIONS if len(step) else 0):
        middle = (low + high) / 2
        same = np.sign(signals(middle))[np.arange(len(step)), signal] == signs[step, signal]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low
