"""Which numbers a method may choose, and how they make up a policy."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._discretisation.policy import FROM_VALUES, POINTS, Policy
from .survey import Survey

_DEGREE = 2  # of a smooth control
_FINEST = 1e-7  # of the horizon: on a shorter piece, the cost would not hold a spline still
_NEAR = 1e-3  # of a cap: with no more room under it, a step may ride it after the next solve
#: An interior-point method stops this short of a bound, as a share of a control's mean size. By the
#: height of a brief blow, the moves onto the bound would add up to a residual.
_AT_BOUND = 1e-9


class Shape(NamedTuple):
    """On some ``steps``, one control's coefficients are a matrix times some unknowns.

    The matrix has the ``weights`` at ``rows`` and ``columns``. Each of its rows adds up to 1.
    With ``shift``, the control keeps its present form, and the unknowns only move it up or down.
    They keep it between the ``limits``, which are shares of its range.
    """

    control: int
    steps: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    shift: bool = False
    limits: Any = (0, 1)


def free(policy: Policy, k: int, steps: np.ndarray) -> Shape:
    """Every coefficient is an unknown."""
    each = np.arange(len(steps) * policy.u.shape[1])
    return Shape(k, steps, each, each, np.ones(len(each)))


def constant(policy: Policy, k: int, steps: np.ndarray, cells: np.ndarray | None = None) -> Shape:
    """One unknown for each step, or for all the steps that share a cell."""
    cells = np.unique(steps if cells is None else cells[steps], return_inverse=True)[1]
    columns = cells.repeat(policy.u.shape[1])
    return Shape(k, steps, np.arange(len(columns)), columns, np.ones(len(columns)))


def shifts(policy: Policy, k: int, steps: np.ndarray, cells: np.ndarray | None) -> Shape:
    """The same unknowns, as constants that are added to the control."""
    return constant(policy, k, steps, cells)._replace(shift=True)


def ramps(policy: Policy, k: int, cells: np.ndarray, edges: np.ndarray) -> Shape:
    """A straight line on each cell, whose values at its two edges are the unknowns."""
    times = policy.mesh.times[..., 0]
    along = ((times - edges[cells, None]) / np.diff(edges)[cells, None]).clip(0, 1).ravel()
    rows, starts = np.arange(len(along)), 2 * cells.repeat(len(POINTS))
    columns, weights = np.append(starts, starts + 1), np.append(1 - along, along)
    return Shape(k, np.arange(len(policy)), np.tile(rows, 2), columns, weights)


def splines(
    policy: Policy, k: int, steps: np.ndarray, breaks: Sequence[float], degree: int, piece: int
) -> list[Shape]:
    """Smooth curves between the ``breaks``, with about ``piece`` steps in each polynomial.

    A spline keeps the bounds that its unknowns keep.
    """
    from scipy.interpolate import BSpline

    shapes, afresh = [], np.isin(policy.mesh.t[steps[1:]], breaks) | (np.diff(steps) > 1)
    for part in filter(len, np.split(steps, np.flatnonzero(afresh) + 1)):
        t = policy.mesh.t[part[0] : part[-1] + 2]
        knots = _knots(t, piece, policy.mesh.scheme.damps)
        apart = np.diff(np.floor(knots / (_FINEST * policy.horizon)), prepend=-1) > 0
        knots = np.unique([*knots[apart], t[-1]])
        times = (t[:-1, None] + POINTS * np.diff(t)[:, None]).clip(t[0], t[-1])
        values = BSpline.design_matrix(times.ravel(), np.pad(knots, degree, mode="edge"), degree)
        basis = sparse.coo_array(sparse.kron(sparse.eye_array(len(part)), FROM_VALUES) @ values)
        shapes.append(Shape(k, part, basis.row, basis.col, basis.data))
    return shapes


def _knots(t: np.ndarray, piece: int, stiff: bool) -> np.ndarray:
    """Every ``piece`` steps. In a long piece, a transient's steps count only for their length.

    The cost could not tell apart the unknowns of several pieces within one transient.
    """
    h = np.diff(t)
    counts = np.minimum(h / np.average(h, weights=h), 1) if stiff and piece > 1 else np.ones(len(h))
    so_far = np.append(0, counts.cumsum())
    marks = np.linspace(0, so_far[-1], max(round(so_far[-1]) // piece, 1) + 1)
    return t[so_far.searchsorted(marks, "right") - 1]


def plain(survey: Survey, policy: Policy, k: int, breaks: Sequence[float] = ()) -> list[Shape]:
    """All the freedom that a control's decision times leave it.

    In a stiff model it is smooth but for the breaks: a jump would start a transient on each step.
    Where it is `capped` it is smooth anyway, and a spline would garble the cap's multipliers.
    """
    steps, periods = np.flatnonzero(policy.acts), survey.timeline.periods(policy, k)
    if periods is not None:
        return [constant(policy, k, steps, periods)]
    if not (policy.continuous and policy.mesh.scheme.damps):
        return [free(policy, k, steps)]
    held, breaks = capped(survey, policy)[:, k], [*survey.timeline.breaks, *breaks]
    return [free(policy, k, steps[held]), *splines(policy, k, steps[~held], breaks, _DEGREE, 1)]


def capped(survey: Survey, policy: Policy) -> np.ndarray:
    """For each step and control, whether a path with it in its formula is near its ceiling."""
    stepper = survey.stepper
    if not stepper.kernels.mixed.any():
        return np.zeros(policy.u[:, 0].shape, bool)
    near = survey.excess(stepper.highest(stepper.forward(policy))) > -_NEAR
    return near @ stepper.kernels.enters


class Layout:
    """Each step's control, start and length, stacked, are ``matrix @ z + offset``.

    ``z`` holds the shapes' unknowns, as shares of their controls' ranges; then the times of the
    ``moving`` nodes and of a free horizon, as shares of the horizon. The nodes between those, the
    pins and the ``still`` ones keep their proportions. Outside the shapes, the control stays as it
    is. ``coefficients`` says where in the stack each entry of `Policy.u` lies.
    """

    def __init__(
        self,
        survey: Survey,
        policy: Policy,
        shapes: Sequence[Shape],
        moving: Sequence[int] = (),
        still: Sequence[int] = (),
    ) -> None:
        self._survey, self._policy, stepper = survey, policy, survey.stepper
        self._index = np.arange(len(policy) * (policy.u[0].size + 2)).reshape(len(policy), -1)
        self.coefficients = self._index[:, :-2].reshape(policy.u.shape)
        self.offset = np.hstack(
            [policy.u.reshape(len(policy), -1), policy.mesh.clock[:, :2]]
        ).ravel()
        self._entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        self._unknowns = [np.zeros((4, 0))]
        self.bends = False  # whether the unknowns can curve a control within a step
        for shape in shapes:
            if stepper.low[shape.control] < stepper.high[shape.control] and len(shape.steps):
                self._add_shape(shape)
        self.moving = [*moving, len(policy)] if stepper.task.free else list(moving)
        self.order: list[tuple[int, int]] = []  # pairs of times that must not pass each other
        if self.moving:
            self._add_times(still)
        weights, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        self.guess, self.lower, self.upper, controls = np.hstack(self._unknowns)
        self.controls = controls.astype(int)  # whose each unknown is; -1 for a time
        self.matrix = sparse.csr_array(
            (weights, (rows, columns)), (self._index.size, len(controls))
        )
        self._transpose = self.matrix.T

    @property
    def flat(self) -> tuple[bool, ...]:
        """Which controls are constant on each step, whatever the unknowns."""
        u = self.policy(np.sqrt(np.arange(len(self.guess)))).u
        return tuple((u == u[:, :1]).all(axis=(0, 1)).tolist())

    @property
    def _count(self) -> int:
        return sum(block.shape[1] for block in self._unknowns)

    def _add_shape(self, shape: Shape) -> None:
        stepper, policy, k = self._survey.stepper, self._policy, shape.control
        low, span = stepper.low[k], stepper.high[k] - stepper.low[k]
        places = self.coefficients[shape.steps, :, k].ravel()
        self._entries.append(
            (span * shape.weights, places[shape.rows], self._count + shape.columns)
        )
        self.bends |= len(set(shape.columns[shape.rows < policy.u.shape[1]])) > 2
        mass = shape.weights * policy.weights[shape.steps].repeat(policy.u.shape[1])[shape.rows]
        shares = (self.offset[places][shape.rows] - low) / span
        guess = np.bincount(shape.columns, mass * shares) / np.bincount(shape.columns, mass)
        guess, (under, over) = np.nan_to_num(guess).clip(0, 1), np.zeros((2, len(guess)))
        self.offset[places] = low
        if shape.shift:
            form = shares - guess[shape.columns]
            self.offset[places] += span * form
            np.minimum.at(under, shape.columns, form)
            np.maximum.at(over, shape.columns, form)
        least, most = shape.limits[0] - under, shape.limits[1] - over
        self._unknowns.append(np.array([guess, least, most, np.full(len(guess), k)]))

    def _add_times(self, still: Sequence[int]) -> None:
        timeline, t, first = self._survey.timeline, self._policy.mesh.t, self._count
        pinned = np.setdiff1d(
            [*np.flatnonzero(np.isin(t, timeline.pins)), *still, len(t) - 1], self.moving
        )
        anchors = np.union1d(pinned, self.moving)
        for column, node in enumerate(self.moving, first):
            near = anchors[max(anchors.searchsorted(node) - 1, 0) :][:3]
            nodes = np.arange(near[0], near[-1] + 1)
            follows = np.interp(t[nodes], t[near], near == node)
            moves = np.column_stack([follows[:-1], np.diff(follows)]).ravel()
            places = self._index[nodes[:-1], -2:].ravel()
            self.offset[places] -= moves * t[node]
            self._entries.append((moves * t[-1], places, np.full(len(places), column)))
            later = pinned[pinned > node]
            limits = t[pinned[pinned < node][-1]], t[later[0]] if len(later) else timeline.longest
            limits = timeline.room(t[-1]) if node == len(t) - 1 else limits
            self._unknowns.append(np.append(np.array([t[node], *limits]) / t[-1], -1)[:, None])
        self.order = list(pairwise(range(first, first + len(self.moving))))

    def tether(self, nodes: int, length: float | np.ndarray) -> None:
        """Keep the first moving nodes within a share of the horizon of where they are."""
        own = np.flatnonzero(self.controls < 0)[:nodes]
        self.lower[own] = np.maximum(self.lower[own], self.guess[own] - length)
        self.upper[own] = np.minimum(self.upper[own], self.guess[own] + length)

    def admitted(self, z: np.ndarray) -> np.ndarray:
        """The nearest unknowns that keep their bounds, and their times in order."""
        from scipy.optimize import isotonic_regression

        z, times = z.clip(self.lower, self.upper), self.controls < 0
        if self.order:
            z[times] = isotonic_regression(z[times]).x
        return z

    def gradient(self, by_inputs: np.ndarray) -> np.ndarray:
        """The derivatives by ``z``, from those of `Adjoints`."""
        return self._transpose @ by_inputs.ravel()

    def summed(self, values: np.ndarray) -> np.ndarray:
        """For each unknown, the sum over its time of a value for each control, times the range."""
        policy = self._policy
        each = np.tile(policy.weights[:, None] * values, policy.u.shape[1]) / policy.u.shape[1]
        return self.gradient(np.hstack([each, np.zeros((len(policy), 2))]))

    def policy(self, z: np.ndarray) -> Policy:
        old, inputs = self._policy, (self.matrix @ z + self.offset).reshape(self._index.shape)
        u = inputs[:, :-2].reshape(old.u.shape)
        if not self.moving:
            return Policy(old.mesh, u)
        horizon = z[-1] * old.horizon if self._survey.stepper.task.free else old.horizon
        return Policy(old.mesh.moved(np.append(inputs[:, -2], horizon)), u)

    def finished(self, z: np.ndarray) -> Policy:
        """`policy`, put exactly on the bounds and limits that it has all but reached.

        Not where the slope is infinite: the cube root of a billionth is a thousandth.
        """
        stepper, timeline, policy = self._survey.stepper, self._survey.timeline, self.policy(z)
        size = self._policy.weights @ np.abs(policy.u).mean(axis=1) / self._policy.weights.sum()
        near = _AT_BOUND * size * ~self._survey.steep
        u = np.where(policy.u < stepper.low + near, stepper.low, policy.u)
        u = np.where(u > stepper.high - near, stepper.high, u)
        if not self.moving:
            return Policy(policy.mesh, u)
        room = timeline.room(self._policy.horizon)
        ends = {"lower": room[0], "upper": room[1], None: policy.horizon}
        horizon = ends[timeline.limit(policy.horizon, room)]
        t = np.maximum.accumulate(np.append(policy.mesh.t[:-1], horizon)).clip(0, horizon)
        return Policy(policy.mesh.moved(t), u)
