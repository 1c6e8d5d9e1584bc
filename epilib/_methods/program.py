"""A problem on a mesh as a nonlinear program, by multiple shooting.

The states at the nodes are unknowns beside the layout's, and each step must land on the next node.
All that is not linear happens inside single steps, so the program's derivatives are those of one
step, repeated along a diagonal and multiplied by constant sparse matrices.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from .._discretisation.kernels import MIDDLE, SAMPLES
from .._discretisation.stepper import Run
from .kinks import kinks
from .lanes import over_steps
from .layout import Layout
from .shooting import shooting, units
from .survey import FIRST_MESH, Survey

#: The samples at which a path is held to its ceiling, without and with a control in it. Each three
#: make a quadrature with positive weights, so that a smooth multiplier can be shared among them.
_IMPOSED = np.array([np.isin(SAMPLES, (1 / 6, 2 / 3, 1)), np.isin(SAMPLES, (0, 1 / 2, 1))])
#: Weights on a step's samples, for the middle coefficient of a parabola in Bernstein's form. With
#: that and its two ends under a ceiling, the parabola cannot bulge over it between the samples.
_HULL = np.select([SAMPLES == 1 / 2, np.isin(SAMPLES, (0, 1))], [2, -1 / 2])
#: A cap that touches a control's bound leaves a hull no room. That may be so where the start is
#: this near to a bound, as a share of the range, or this far over the cap, as a share of its scale.
_ROOM = 0.02
#: Of a cap that may meet a control's bound, or that a state starts at, as an empty store does.
#: With none, its multiplier is any number.
_LEEWAY = 1e-8
_NARROW = 1e-9  # an unknown with less room is fixed: IPOPT crashes if it cannot start inside
_FAR = 0.3  # a path this far under its ceiling is watched only at the end of a step
#: With a multiplier or a row this large, IPOPT is lost, and may take minutes over a step.
_RUNAWAY = 1e9


class Holds(NamedTuple):
    """The entries of `Run.paths` that must equal their ceilings, and those that need no row."""

    ridden: Any = np.False_
    spared: Any = np.False_


PLAIN = Holds()  # every path is only held under its ceiling


class Rows:
    """Linear functions of the steps' outputs and of the unknowns, which are numbered in one run."""

    def __init__(self, outputs: int, unknowns: int) -> None:
        self._outputs, self._width = outputs, outputs + unknowns
        self._blocks: list[sparse.csr_array] = []
        self.low, self.high = np.zeros(0), np.zeros(0)

    def add(self, terms: list[tuple[np.ndarray, Any]], low: Any = 0, high: Any = 0) -> slice:
        """A row for each row of the terms, which are indices with their weights."""
        columns = np.hstack([indices for indices, _ in terms])
        data = np.hstack([np.full(indices.shape, weights, float) for indices, weights in terms])
        n, first = len(columns), len(self.low)
        entries = data.ravel(), columns.ravel(), np.arange(n + 1) * columns.shape[1]
        self._blocks.append(sparse.csr_array(entries, shape=(n, self._width)))
        self.low = np.append(self.low, np.full(n, low))
        self.high = np.append(self.high, np.full(n, high))
        return slice(first, first + n)

    def matrices(self) -> tuple[Any, Any]:
        whole = sparse.vstack(self._blocks, format="csc")
        return _constant(whole[:, : self._outputs]), _constant(whole[:, self._outputs :])


class Program:
    """The unknowns are the states at the nodes, the layout's (``chosen``), and a peak.

    The rows are the ``landings``, the ``totals``, the ``imposed`` samples of the ``paths``, and the
    order of the moving nodes.
    """

    def __init__(self, survey: Survey, run: Run, layout: Layout, holds: Holds = PLAIN) -> None:
        self._survey, self._run, self.layout, stepper = survey, run, layout, survey.stepper
        self._units, self.scales = units(survey, run), survey.scales(run)
        self._y = np.arcsinh(run.x / self._units)
        self.chosen = slice(self._y[1:].size, self._y[1:].size + len(layout.guess))
        self.path_scales = np.where(np.isnan(stepper.ceilings), self.scales[0], survey.path_scales)
        self.imposed = _imposed(survey, run, holds.ridden) & (holds.ridden | ~holds.spared)
        last = run.paths[..., -1:][self.imposed[..., -1:]]
        peak = [last.max() / self.scales[0]] if stepper.peaked else []
        self.guess = np.concatenate([self._y[1:].ravel(), layout.guess, peak])
        self.lower, self.upper = np.outer([-np.inf, np.inf], np.ones(len(self.guess)))
        self.lower[self.chosen] = layout.lower
        narrow = layout.upper - layout.lower < _NARROW
        self.upper[self.chosen] = np.where(narrow, layout.lower, layout.upper)
        #: The objective's unit: one step's control then matters as much as a barrier's term.
        self.unit = self.scales[0] / max(min(len(layout.guess), len(run.policy)), FIRST_MESH)
        self._add_rows(np.broadcast_to(holds.ridden, self.imposed.shape)[self.imposed])

    @property
    def overdetermined(self) -> bool:
        """Whether there are more equations than unknowns that can move."""
        return bool((self.rows.low == self.rows.high).sum() > (self.lower < self.upper).sum())

    def _add_rows(self, ridden: np.ndarray) -> None:
        stepper, (steps, n), totals = self._survey.stepper, self._y[1:].shape, len(self.scales)
        index = np.arange(steps * (n + totals + self.imposed[0].size)).reshape(steps, -1)
        landing, paid, paths = np.split(index, [n, n + totals], axis=1)
        unknown = index.size + np.arange(len(self.guess))[:, None]
        peak = unknown[self.chosen.stop :].T
        self.objective, self.rows = (Rows(index.size, len(self.guess)) for _ in range(2))
        self.objective.add([(paid[None, :, 0], 1 / self.unit), (peak, self.scales[0] / self.unit)])

        self.landings = self.rows.add([(landing.reshape(-1, 1), 1), (unknown[: steps * n], -1)])
        limits = np.array([stepper.least, stepper.most]) / self.scales[1:]
        self.totals = self.rows.add([(paid.T[1:], 1 / self.scales[1:, None])], *limits)
        self.paths = self._add_paths(paths.reshape(self.imposed.shape), peak, ridden)
        order = unknown[self.chosen][np.array(self.layout.order, int).reshape(-1, 2), 0]
        self.rows.add([(order, [1, -1])], -np.inf, 0)

    def _add_paths(self, samples: np.ndarray, peak: np.ndarray, ridden: np.ndarray) -> slice:
        """Each sample, less the peak if that is its ceiling, is at most its ceiling."""
        stepper, (step, sample, path) = self._survey.stepper, np.nonzero(self.imposed)
        curved = _roomy(self._survey, self._run)[step, path] & self.layout.bends
        hull = curved & ~ridden & (SAMPLES[sample] == 1 / 2)
        self._weights = np.where(hull[:, None], _HULL, np.eye(len(SAMPLES))[sample])
        ceilings = (stepper.ceilings / self.path_scales)[path]
        own = samples[step, :, path], self._weights / self.path_scales[path, None]
        less = peak.repeat(len(path), axis=0), -1.0 * np.isnan(ceilings)[:, None]
        opening = (self._run.paths[0, 0] - stepper.ceilings) / self.path_scales
        pinched = stepper.kernels.mixed | (opening > -_LEEWAY)
        ceilings = np.nan_to_num(ceilings) + _LEEWAY * (pinched[path] & ~ridden)
        return self.rows.add([own, less], np.where(ridden, ceilings, -np.inf), ceilings)

    def on_samples(self, multipliers: np.ndarray) -> np.ndarray:
        """The multipliers of the ``paths``, shared among the samples that their rows weigh.

        A hull's row weighs a step's ends negatively. What they cannot give comes from its middle,
        and not from the next step, whose multipliers may be far smaller.
        """
        shares = np.zeros((*self.imposed.shape, len(SAMPLES)))
        shares[self.imposed] = multipliers[self.paths, None] * self._weights
        shared = shares.sum(axis=1).swapaxes(1, 2)
        hulls = np.zeros_like(self.imposed)
        hulls[self.imposed] = (self._weights < 0).any(axis=1)
        owed = np.where(hulls.any(axis=1, keepdims=True), shared.clip(max=0), 0)
        shared -= owed
        shared[:, SAMPLES == 1 / 2] += owed.sum(axis=1, keepdims=True)
        return shared

    @cached_property
    def _inputs(self) -> tuple[Any, Any, list[Any]]:
        """The unknowns; the matrix that spreads them over the steps; and the steps' arguments."""
        (steps, n), layout, mesh = self._y[1:].shape, self.layout, self._run.policy.mesh
        peak = sparse.coo_array((0, len(self.guess) - self.chosen.stop))
        spread = sparse.block_diag([sparse.eye_array(steps * n, k=-n), layout.matrix, peak], "csr")
        parts = np.split(np.arange(spread.shape[0]), [steps * n])
        order = np.hstack([part.reshape(steps, -1) for part in parts]).ravel()
        offset = np.concatenate([self._y[0], np.zeros((steps - 1) * n), layout.offset])[order]
        z, spread = ca.MX.sym("z", len(self.guess)), _constant(spread[order])
        own = [mesh.jump, np.arange(steps) == steps - 1, self._units[:-1], self._units[1:]]
        constants = [ca.DM(np.column_stack(own).T), ca.DM(self._survey.stepper.p)]
        return z, spread, [ca.reshape(spread @ z + ca.DM(offset.tolist()), -1, steps), *constants]

    def _over_steps(self, order: int, *more: Any, cost: bool = False) -> list[Any]:
        """The steps' derivatives of that order. The last result is taken by the unknowns."""
        kernels, steps = self._survey.stepper.kernels, len(self._run.policy)
        step = kernels.step(self._run.policy.mesh.scheme)
        kernel = shooting(kernels, step, self.layout.flat, bool(self.layout.moving), order, cost)
        *results, last = over_steps(kernel, steps, [*self._inputs[2], *more])
        if order:
            blocks = ca.kron(ca.Sparsity.diag(steps), kernel.sparsity_out(len(results)))
            last = ca.sparsity_cast(last, blocks) @ self._inputs[1]
        return [*results, last]

    @cached_property
    def _matrices(self) -> tuple[Any, Any]:
        return self.rows.matrices()

    def _linear(self, matrices: tuple[Any, Any], outputs: Any) -> Any:
        return ca.densify(matrices[0] @ ca.vec(outputs) + matrices[1] @ self._inputs[0])

    def _with_slopes(self, matrices: tuple[Any, Any], cost: bool = False) -> list[Any]:
        outputs, jacobian = self._over_steps(1, cost=cost)
        return [self._linear(matrices, outputs), matrices[0] @ jacobian + matrices[1]]

    def _function(self, results: list[Any], *more: Any) -> Any:
        """Of the unknowns, and of the parameters that ``nlpsol`` expects."""
        return ca.Function("program", [self._inputs[0], ca.MX.sym("p", 0), *more], results)

    @cached_property
    def jacobian(self) -> Any:
        """The rows and their Jacobian, as a function of the unknowns."""
        rows, slopes = self._with_slopes(self._matrices)
        return self._function([rows, _unless_lost(slopes, rows)])

    def tangents(self) -> tuple[np.ndarray, np.ndarray, Any]:
        """At the guess: the objective's gradient, the rows, and their Jacobian."""
        slopes = self._with_slopes(self.objective.matrices(), cost=True)[1]
        rows, jacobian = self.jacobian(self.guess, [])
        gradient = self._function([slopes])(self.guess, []).full().ravel()
        return gradient, rows.full().ravel(), jacobian

    def functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The program for CasADi's ``nlpsol``, and its derivatives as options."""
        (z, spread, _), (outputs,) = self._inputs, self._over_steps(0)
        objective, rows = self.objective.matrices(), self._linear(self._matrices, outputs)
        cost, slopes = self._with_slopes(objective, cost=True)
        fee, pull, stiffness = self._fee()
        sigma, prices = ca.MX.sym("sigma"), ca.MX.sym("prices", len(self.rows.low))
        weights = ca.densify(objective[0].T * sigma + self._matrices[0].T @ prices)
        (hessian,) = self._over_steps(2, ca.reshape(weights, -1, len(self._run.policy)))
        hessian = _unless_lost(ca.triu(spread.T @ hessian + sigma * stiffness), prices)
        return {"x": z, "f": self._linear(objective, outputs) + fee, "g": rows}, {
            "grad_f": self._function([cost + fee, ca.densify(slopes.T + pull)]),
            "jac_g": self.jacobian,
            "hess_lag": self._function([hessian], sigma, prices),
        }

    def _fee(self) -> tuple[Any, Any, Any]:
        """What the objective pays for the squares of the `kinks`; its gradient; its Hessian."""
        matrix, offset = kinks(self._survey, self._run.policy, self.layout)
        if not len(offset):
            return 0, 0, ca.DM(len(self.guess), len(self.guess))
        matrix = _constant(matrix @ sparse.eye_array(len(self.guess), format="csr")[self.chosen])
        sizes, price = matrix @ self._inputs[0] + offset, self.scales[0] / self.unit
        return price * ca.sumsqr(sizes) / 2, price * matrix.T @ sizes, price * matrix.T @ matrix


def _unless_lost(derivatives: Any, gauge: Any) -> Any:
    """NaN once the gauge has run away, which is the one way to stop IPOPT."""
    return derivatives * ca.if_else(ca.norm_inf(gauge) <= _RUNAWAY, 1, np.nan)


def _imposed(survey: Survey, run: Run, ridden: Any) -> np.ndarray:
    """The entries of `Run.paths` that the program holds under their ceilings."""
    stepper, mesh = survey.stepper, run.policy.mesh
    mixed, jump = stepper.kernels.mixed, mesh.jump[:, None, None]
    exact = np.broadcast_to(ridden, run.paths.shape).all(axis=1, keepdims=True) | mixed
    flowing = np.where(exact, _IMPOSED[mixed * 1].T, SAMPLES[:, None] > 0)
    chosen = np.where(jump, SAMPLES[:, None] == np.where(mixed, 0, 1), flowing)
    far = survey.excess(run.paths.max(axis=1, keepdims=True)) < -_FAR
    chosen &= ~far | jump | exact | (SAMPLES[:, None] == 1)
    # A step's start repeats the end before it, unless the path itself may jump there.
    timed = np.array(
        [path.has(stepper.task.system.symbols["t"]) for path in stepper.rows.paths], bool
    )
    chosen[:, 0] |= np.outer(np.isin(mesh.t[:-1], stepper.task.corners), timed)
    chosen[0, 0] |= np.isnan(stepper.ceilings)
    return chosen & stepper.holds(mesh)


def _roomy(survey: Survey, run: Run) -> np.ndarray:
    """For each step and path: its controls about keep it, and it presses none against a bound."""
    stepper, u = survey.stepper, run.policy.u[:, None]
    kept = stepper.kernels.mixed & (survey.excess(run.paths.max(axis=1)) < _ROOM)
    if not kept.any():
        return kept
    pressed_down = stepper.leverage(run, MIDDLE) > 0
    room = np.where(pressed_down, u.max(axis=2) - stepper.low, stepper.high - u.min(axis=2))
    cramped = stepper.kernels.enters & (room <= _ROOM * (stepper.high - stepper.low))
    return kept & ~cramped.any(axis=2)


def _constant(matrix: Any) -> Any:
    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    pattern = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, ca.DM(matrix.data.tolist()))
