"""A problem as a list of stages, each of which moves many states at once.

This shares no code with the solver, on purpose: dynamic programming is a second opinion.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy as sp

from .._statement.task import Task
from .._statement.times import SAME_TIME
from ..errors import InputError

MOST_STATES = 3  # each further state multiplies the work by the points on its axis
MOST_CONTROLS = 3  # and each further control, by its levels
_PROBES = 200  # states on which the Runge-Kutta substeps are chosen for all
_ACCURACY = 1e-5  # of one stage's integration: well below the error of the interpolation
_NEGLIGIBLE = 1e-3  # share of the largest value below which an error is judged against that
_NOTHING = 1e-100  # the tail of a steep switch: no digits are asked of it, since it may underflow
_MOST_SUBSTEPS = 4096  # past this a stage is stiff, or its solution blows up
_LOOKS = 2000  # substeps a horizon with which a probe looks for brief events in time
_FEWEST_PIECES, _MOST_PIECES = 7, 63  # of a stage: enough for one cycle in it, and for about ten

#: Rows of states, rows of controls and a time, to the rows of the formulas.
Formulas = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Stage:
    """A flow from ``start`` to ``end``, or a jump at ``start``. A control ``acts`` or does not."""

    start: float
    end: float
    jump: bool
    acts: bool


class Dynamics:
    """The states that matter, and what a stage does to them. Costs are signed to be minimised."""

    def __init__(self, task: Task) -> None:
        _refuse_unsupported(task)
        system, self.task, self.sign = task.system, task, -1 if task.maximize else 1
        # Other values stay symbols: SymPy would split exp(10.0*t - 1200.0) into 0 times infinity.
        zeros = {system.symbols[k]: sp.S.Zero for k, v in system.parameters.items() if v == 0}
        flows = {k: f.xreplace(zeros) for k, f in system.equations.items()}
        jumps = {k: system.jumps.get(k, system.symbols[k]).xreplace(zeros) for k in flows}
        costs = [task.running_cost, task.pulse_cost, task.final_cost]
        running, pulse, final = costs = [self.sign * cost.xreplace(zeros) for cost in costs]
        self.states = _that_matter(task, costs, flows, jumps)
        self.start = np.array([[task.initial[name]] for name in self.states])
        flow = [*(flows[name] for name in self.states), running]
        jump = flow if system.discrete else [*(jumps[name] for name in self.states), pulse]
        self.timed = any(formula.has(system.symbols["t"]) for formula in flow + jump)
        self._flow, self._jump, self._final = map(self._compile, (flow, jump, [final]))
        self._fewest: dict[Stage, int] = {}  # substeps, kept from a stage's first, close look

    def _compile(self, formulas: list[sp.Expr]) -> Formulas:
        system = self.task.system
        arguments = system.vector([*self.states, *system.controls, "t", *system.parameters])
        function = sp.lambdify(arguments, formulas, "numpy", dummify=True)
        parameters = list(map(np.float64, system.parameters.values()))

        def evaluate(x: np.ndarray, u: np.ndarray, t: float) -> np.ndarray:
            rows = np.empty((len(formulas), x.shape[1]))
            for k, values in enumerate(function(*x, *u, t, *parameters)):
                rows[k] = values
            return rows

        return evaluate

    def stages(self, steps: int) -> list[Stage]:
        """The model's own steps or pulses or, in continuous time, about ``steps`` equal ones."""
        task, end, pulses = self.task, self.task.longest, self.task.pulse_times
        if task.system.discrete:
            return [Stage(k, k + 1, jump=True, acts=True) for k in range(int(end))]
        stages = [Stage(time, time, jump=True, acts=True) for time in pulses]
        for left, right in pairwise(sorted({0, *task.corners, *pulses, end})):
            count = 1 if pulses else max(1, round(steps * (right - left) / end))
            edges = np.linspace(left, right, count + 1).tolist()
            stages += [Stage(a, b, jump=False, acts=not pulses) for a, b in pairwise(edges)]
        return sorted(stages, key=lambda stage: (stage.start, stage.end))

    def pieces(self, stage: Stage) -> list[Stage]:
        """Cut up a flow, more finely if its formulas depend on the time.

        The pieces are uneven, so that no cycle fits them all. They are shortest at the ends,
        where a fast state answers to a change of control.
        """
        share = (stage.end - stage.start) / self.task.longest
        wanted = round(_LOOKS * share) if self.timed else 1
        count = min(max(wanted, _FEWEST_PIECES), _MOST_PIECES)
        shares = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        edges = (stage.start + (stage.end - stage.start) * shares).tolist()
        return [Stage(a, b, jump=False, acts=True) for a, b in pairwise(edges)]

    @np.errstate(all="ignore")
    def final_cost(self, x: np.ndarray) -> np.ndarray:
        unused = np.zeros(len(self.task.bounds))
        return self._finite(self._final(x, unused, self.task.longest), x, self.task.longest)[0]

    @np.errstate(all="ignore")
    def advance(self, stage: Stage, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states after a stage, and its cost. Each column of ``x`` has its column of ``u``."""
        if stage.jump:
            after = self._jump(x, u, stage.start)
        else:
            self._finite(self._flow(x, u, (stage.start + stage.end) / 2), x, stage.start)
            after = self._integrate(stage, x, u, self._substeps(stage, x, u))
        self._finite(after, x, stage.start)
        return after[:-1], after[-1]

    def _integrate(self, stage: Stage, x: np.ndarray, u: np.ndarray, count: int) -> np.ndarray:
        """The classical Runge-Kutta method, with the cost as a last row."""
        h, inset = (stage.end - stage.start) / count, SAME_TIME * self.task.longest

        def rates(y: np.ndarray, t: float) -> np.ndarray:  # a step(...) may switch at either end
            return self._flow(y[:-1], u, min(max(t, stage.start + inset), stage.end - inset))

        y = np.vstack([x, np.zeros(x.shape[1])])
        for t in stage.start + h * np.arange(count):
            k1 = rates(y, t)
            k2 = rates(y + h / 2 * k1, t + h / 2)
            k3 = rates(y + h / 2 * k2, t + h / 2)
            k4 = rates(y + h * k3, t + h)
            y = y + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return y

    def _substeps(self, stage: Stage, x: np.ndarray, u: np.ndarray) -> int:
        """Double the substeps until a sample of the states agrees with a finer run."""
        drawn = np.random.default_rng(0).integers(x.shape[1], size=_PROBES)
        sample = np.unique([0, x.shape[1] - 1, *drawn])
        x, u = x[:, sample], u[:, sample]
        share = (stage.end - stage.start) / self.task.longest
        looks = math.ceil(_LOOKS * share) if self.timed and stage not in self._fewest else 0
        count = self._fewest.get(stage, 1)
        rough = self._integrate(stage, x, u, count)
        watchful = self._integrate(stage, x, u, looks) if looks > 2 else None
        while count <= _MOST_SUBSTEPS:
            fine = self._integrate(stage, x, u, 2 * count)
            if _agree(rough, watchful if watchful is not None and 2 * count < looks else fine):
                self._fewest.setdefault(stage, count)
                return count
            count, rough = 2 * count, fine
        raise InputError(
            f"Near t = {stage.start:g} the model is too stiff for dynamic programming, or blows up "
            "under some control. Use more steps, or narrower bounds or ranges."
        )

    def _finite(self, values: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
        if (bad := ~np.isfinite(values).all(axis=0)).any():
            where = zip(self.states, x[:, bad.argmax()], strict=True)
            raise InputError(
                f"The model or its cost is not finite near t = {time:g}, from "
                f"{', '.join(f'{name} = {value:.3g}' for name, value in where)}. "
                "Narrow the bounds, or give ranges={...} that leave that state out."
            )
        return values


def _agree(rough: np.ndarray, fine: np.ndarray) -> bool:
    size = np.abs(fine) + _NEGLIGIBLE * np.abs(fine).max(axis=1, keepdims=True) + _NOTHING
    return bool(np.isfinite(fine).all() and (np.abs(rough - fine) <= _ACCURACY * size).all())


def _that_matter(
    task: Task, costs: Iterable[sp.Expr], flows: dict[str, sp.Expr], jumps: dict[str, sp.Expr]
) -> tuple[str, ...]:
    """The states in the cost, those in their equations, and so on."""
    system, found, formulas = task.system, set[str](), list(costs)
    while formulas:
        new = {str(symbol) for symbol in formulas.pop().free_symbols} & (flows.keys() - found)
        found |= new
        formulas += [rule[name] for name in new for rule in (flows, jumps)]
    states = tuple(name for name in system.states if name in found)
    if len(states) > MOST_STATES:
        raise InputError(
            f"Dynamic programming takes at most {MOST_STATES} states that matter, and the cost "
            f"depends on {len(states)}: {', '.join(states)}. If their total is constant, write one "
            "in terms of the rest. Otherwise use solve() with more starts."
        )
    return states or system.states[:1]


def _refuse_unsupported(task: Task) -> None:
    kinds = {constraint.kind for constraint in task.constraints}
    endless = any(math.isinf(high - low) for low, high in task.bounds.values())
    moving = sum(low < high for low, high in task.bounds.values())
    features = [
        (not task.bounds, "a model without controls", "Use simulate()."),
        (moving > MOST_CONTROLS, f"over {MOST_CONTROLS} controls", "Equal bounds hold one fixed."),
        (task.free, "a free horizon", "Fix it, with replace(horizon=...)."),
        (endless, "open bounds", "Give each control two finite bounds."),
        ("total" in kinds, "budgets", "Put a price on the total in the cost, or use solve()."),
        ("path" in kinds, "constraints", "Put a penalty in running_cost, or use solve()."),
        ("final" in kinds, "final_constraints", "Put a penalty in final_cost, or use solve()."),
        (task.peak_cost is not None, "a peak_cost", "Use solve()."),
        (task.decision_times, "decision_times", "Drop them: steps=... spaces decisions evenly."),
    ]
    for present, name, mend in features:
        if present:
            raise InputError(f"Dynamic programming does not handle {name}. {mend}")
