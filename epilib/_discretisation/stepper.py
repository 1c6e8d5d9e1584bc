"""Forward and backward passes of one problem, with its numbers put in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._statement.task import Task
from .kernels import SAMPLES, Kernels
from .loop import Loop
from .policy import Mesh, Policy
from .rows import rows

_DENSE = np.linspace(0, 1, 49)  # of a step: where the quartic through its samples is read
_TO_DENSE = np.vander(_DENSE, len(SAMPLES)) @ np.linalg.inv(np.vander(SAMPLES))


@dataclass(frozen=True, eq=False)
class Run:
    """What a policy leads to: the states ``x`` at the nodes, and ``q`` and ``paths`` on the steps.

    ``sizes`` is ``totals`` in absolute values, so that cancellation cannot make a scale vanish.
    """

    policy: Policy
    x: np.ndarray
    q: np.ndarray
    paths: np.ndarray
    totals: np.ndarray
    sizes: np.ndarray

    @cached_property
    def finite(self) -> bool:
        return bool(np.isfinite(self.x[-1].sum() + self.sizes.sum()))


class Adjoints(NamedTuple):
    """The adjoints at the nodes, and the derivatives by each step's control and clock.

    A row of ``by_inputs`` holds the control's coefficients, then the step's start and length.
    """

    values: np.ndarray
    by_inputs: np.ndarray


class Stepper:
    """``low`` and ``high`` bound the controls; `Rows` explains the other limits."""

    def __init__(self, task: Task) -> None:
        self.task, self.rows = task, rows(task)
        self.kernels = Kernels.of(task.system, self.rows)
        self.p = np.array(list(task.system.parameters.values()))
        self.x0 = np.array(list(task.initial.values()))
        self.low, self.high = np.array(list(task.bounds.values())).reshape(-1, 2).T
        self.least, self.most = np.array(self.rows.least), np.array(self.rows.most)
        self.ceilings = np.array(self.rows.ceilings)
        self.peaked = task.peak_cost is not None
        self._ends = any(total.final != 0 for total in self.rows.totals)
        self._no_weights = np.zeros(len(self.rows.totals))

    def __reduce__(self) -> tuple[type[Stepper], tuple[Task]]:
        """Compiled code cannot be pickled, so a copy compiles its own."""
        return Stepper, (self.task,)

    def final(self, x: np.ndarray, t: np.ndarray, w: np.ndarray | None = None) -> list[np.ndarray]:
        """`Kernels.final` for each row of ``x``."""
        if not self._ends:
            return [np.zeros((len(x), width)) for width in (len(self._no_weights), x.shape[1], 1)]
        weights = self._no_weights if w is None else w
        return self.kernels.final(x, t.repeat(2).reshape(-1, 2), self.p, weights)

    def forward(self, policy: Policy) -> Run:
        mesh, n = policy.mesh, len(policy)
        step = self.kernels.step(mesh.scheme).forward
        x, q, paths = step.chain(n, self.x0, policy.u, mesh.clock, self.p)
        final = self.final(x[-1:], mesh.t[-1:])[0][0]
        totals, sizes = q.sum(axis=0) + final, np.abs(q).sum(axis=0) + np.abs(final)
        return Run(policy, x, q, paths.reshape(n, len(SAMPLES), len(self.ceilings)), totals, sizes)

    def backward(self, run: Run, weights: np.ndarray, nu: np.ndarray | None = None) -> Adjoints:
        """The derivatives of ``weights`` times the totals, plus ``nu`` times the paths."""
        policy, mesh = run.policy, run.policy.mesh
        _, end, by_horizon = self.final(run.x[-1:], mesh.t[-1:], weights)
        steps = run.x[-2::-1], policy.u[::-1], mesh.clock[::-1]
        prices = np.zeros(run.paths[0].size) if nu is None else nu[::-1]
        step = self.kernels.step(mesh.scheme).backward
        values, by_inputs = step.chain(len(policy), end[0], *steps, self.p, weights, prices)
        by_inputs[0, -2:] += by_horizon[0]
        return Adjoints(values[::-1], by_inputs[::-1])

    def influence(self, run: Run, node: int, state: int) -> np.ndarray:
        """The derivatives of one state at one node, by the states at every node."""
        mesh, slopes = run.policy.mesh, np.zeros(run.x.shape)
        steps = (each[:node][::-1] for each in (run.x, run.policy.u, mesh.clock))
        step, unpriced = self.kernels.step(mesh.scheme).backward, np.zeros(run.paths[0].size)
        end = np.eye(len(self.x0))[state]
        slopes[node::-1] = step.chain(node, end, *steps, self.p, self._no_weights, unpriced)[0]
        return slopes

    def leverage(self, run: Run, sample: int) -> np.ndarray:
        """For each step, path and control: the path's slope at a sample, by a shift on the step."""
        policy, slopes = run.policy, np.zeros((len(run.q), len(self.ceilings), len(self.low)))
        backward = self.kernels.step(policy.mesh.scheme).backward
        given = 0 * run.x[1:], run.x[:-1], policy.u, policy.mesh.clock, self.p, self._no_weights
        for path in range(len(self.ceilings)):
            nu = np.zeros(run.paths.shape[1:])
            nu[sample, path] = 1
            by_inputs = backward(*given, nu.ravel())[1]
            slopes[:, path] = by_inputs[:, :-2].reshape(policy.u.shape).sum(axis=1)
        return slopes

    def states_at(self, run: Run, step: np.ndarray, s: np.ndarray, strides: int = 1) -> np.ndarray:
        """The states at fractions of steps, by so many strides from the node before."""
        forward, x = self.kernels.step(run.policy.mesh.scheme).forward, run.x[step]
        for a, b in pairwise(np.linspace(0, s, strides + 1)):
            x = forward(x, *_part(run.policy, step, a, b), self.p)[0]
        return _ends_kept(x, run.x, step, s)

    def adjoints_at(
        self, run: Run, adjoint: np.ndarray, weights: np.ndarray, step: np.ndarray, s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`states_at`, and the adjoints there, by the rest of the step backwards."""
        x, rest = self.states_at(run, step, s), _part(run.policy, step, s, 0 * s + 1)
        backward, unpriced = self.kernels.step(run.policy.mesh.scheme).backward, 0 * run.paths[0]
        inside = backward(adjoint[step + 1], x, *rest, self.p, weights, unpriced.ravel())[0]
        return x, _ends_kept(inside, adjoint, step, s)

    def at_ends(self, run: Run, adjoint: np.ndarray) -> list[np.ndarray]:
        """The states, controls, times and adjoints at both ends of each step.

        A jump has one point, with the state before it and the adjoint after it.
        """
        policy, mesh = run.policy, run.policy.mesh
        if not policy.continuous:
            return [run.x[:-1], policy.u[:, 0], mesh.times[:, 0], adjoint[1:]]
        x, adjoints = (nodes.repeat(2, axis=0)[1:-1] for nodes in (run.x, adjoint))
        u, time = (each[:, ::2].reshape(len(x), -1) for each in (policy.u, mesh.times))
        return [x, u, time, adjoints]

    def evaluate(self, kernel: Loop, at: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
        x, u, time, adjoint = at
        return kernel(x, u, time, self.p, adjoint, weights)

    def slopes(self, at: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
        """dH/du and d²H/du² at some points."""
        return self.evaluate(self.kernels.slopes, at, weights)

    def holds(self, mesh: Mesh) -> np.ndarray:
        """Which entries of `Run.paths` are bound by their constraint."""
        mixed, sample = self.kernels.mixed, SAMPLES[:, None]
        on_jumps = (sample == 0) | (sample == 1) & ~mixed
        return np.where(mesh.jump[:, None, None], on_jumps, ~mixed | self.kernels.continuous)

    def highest(self, run: Run) -> np.ndarray:
        """Each path's largest value on each step, between its samples too."""
        holds = self.holds(run.policy.mesh)
        sampled = np.where(holds, run.paths, -np.inf).max(axis=1)
        return np.where(holds.all(axis=1), (_TO_DENSE @ run.paths).max(axis=1), sampled)

    def cost(self, run: Run) -> float:
        """The first total, with the peak if that is priced."""
        return float(run.totals[0] + (self.highest(run)[:, -1].max() if self.peaked else 0))

    def misses(self, totals: np.ndarray) -> np.ndarray:
        """By how much each total but the cost lies outside its limits."""
        return np.maximum(self.least - totals[..., 1:], totals[..., 1:] - self.most).clip(min=0)


def _part(policy: Policy, step: np.ndarray, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """The control and the clock between two fractions of the given steps."""
    t, h, jump = policy.mesh.clock[step].T
    return [policy.part(step, a, b), np.column_stack([t + a * h, (b - a) * h, jump])]


def _ends_kept(
    inside: np.ndarray, nodes: np.ndarray, step: np.ndarray, s: np.ndarray
) -> np.ndarray:
    at_node = (s == 0) | (s == 1)
    inside[at_node] = nodes[step[at_node] + (s[at_node] == 1)]
    return inside
