"""One step in the unknowns of the direct method, which has each state as ``asinh(x / unit)``.

That is a logarithm for a state that spans many orders of magnitude, and yet allows any sign.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._discretisation.kernels import Kernels, Step
from .._discretisation.schemes.logarithmic import EMPTY
from .._discretisation.stepper import Run, Stepper
from .survey import Survey

_WIDE = 0.01  # a state that falls under this share of its largest value is taken in logarithms
_BELOW = 1e-4  # and so is this share of its lowest, or a flat valley there would be bent
_TRIED = 3  # levels of the controls, at which a state's inflow is tried
_SPENT = 1e-9  # a state that never again reaches this share of its largest value is over


def units(survey: Survey, run: Run) -> np.ndarray:
    """For each node and state, the size below which the state stops being taken in logarithms."""

    def lowest(x: np.ndarray) -> np.ndarray:
        to_come = np.maximum.accumulate(np.abs(x[::-1]))[::-1]
        return np.where(to_come >= _SPENT * to_come[0], x, np.inf)[1:].min(axis=0)

    most = np.abs(run.x).max(axis=0)
    least = np.maximum(lowest(run.x), 0)
    positive = np.all([lowest(other.x) > 0 for other in (run, *survey.runs)], axis=0)
    largest = np.max([np.abs(other.x).max(axis=0) for other in (run, *survey.runs)], axis=0)
    linear = np.where(most > _WIDE * largest, most, _WIDE * largest)
    linear = np.where(linear > 0, linear, largest.max() or 1)
    steady = np.where(positive, np.where(least < _WIDE * most, _BELOW * least, most), linear)
    level = _refill(survey.stepper, run)
    usual = np.where(level > 0, level.clip(_SPENT * _BELOW * linear, linear), steady)
    seeds = _seeds(survey, run)
    seeded = ~positive & (seeds < _WIDE * np.where(most > 0, most, linear)).any(axis=0)
    seeded |= (seeds < _BELOW * usual).any(
        axis=0
    )  # it is not over if the last trace is what counts
    return np.where(seeded, np.fmin(usual, _BELOW * seeds), usual).clip(min=EMPTY)


def _seeds(survey: Survey, run: Run) -> np.ndarray:
    """The change in each state at each node that would, to first order, double a total or a path.

    Before an outbreak is seeded, that is a minute amount, which the states alone do not show.
    """
    nu = np.broadcast_to(1 / survey.path_scales / len(run.q), run.paths.shape)
    return 1 / (np.abs(survey.stepper.backward(run, 1 / survey.scales(run), nu).values) + EMPTY)


def _refill(stepper: Stepper, run: Run) -> np.ndarray:
    """Where the controls can cut off a state's inflow, the level to which they can fill it; or 0.

    Far below that level, the state would leap at the least change of a control.
    """
    t, controls = run.policy.mesh.t, np.linspace(stepper.low, stepper.high, _TRIED)
    flows = [stepper.kernels.flows(run.x, u, np.column_stack([t, t]), stepper.p) for u in controls]
    inflows, growths = np.swapaxes(flows, 0, 1)
    level = (inflows / (np.abs(growths) + 1 / t[-1])).max(axis=0)
    return np.where((inflows.min(axis=0) == 0) & run.policy.continuous, level, 0)


def shooting(
    kernels: Kernels, step: Step, flat: tuple[bool, ...], moving: bool, order: int, cost: bool
) -> Any:
    """The step's value (``order`` 0), that with its Jacobian (1), or its weighted Hessian (2).

    Derivatives are dear. So a ``flat`` control has one coefficient, the step's start and length
    are differentiated only if the mesh is ``moving``, and the ``cost`` can be had alone.
    """
    if (key := (flat, moving and order > 0, order, cost)) not in step.derived:
        inputs, value = _value(kernels, step, flat)
        if cost:
            value *= ca.DM(np.arange(value.size1()) == step.inputs[0].size1())
        varied = inputs[0] if moving else ca.vertcat(inputs[0][:-2], ca.SX.sym("unused", 2))
        outputs = [value, ca.jacobian(value, varied)] if order == 1 else [value]
        if order == 2:
            inputs.append(ca.SX.sym("weights", value.size1()))
            outputs = [ca.hessian(ca.dot(inputs[-1], value), varied)[0]]
        step.derived[key] = ca.Function("step", inputs, outputs)
    return step.derived[key]


def _value(kernels: Kernels, step: Step, flat: tuple[bool, ...]) -> tuple[list[Any], Any]:
    """The inputs: the unknowns; the step's kind, whether it is the last, and its units; `p`."""
    x, u, clock, p = step.inputs
    y, unit, unit_after = (ca.SX.sym(name, x.size1()) for name in ("y", "unit", "unit_after"))
    is_last = ca.SX.sym("last")
    used = [k % len(flat) if flat[k % len(flat)] else k for k in range(u.size1())]
    after, q, paths = ca.substitute(step.outputs, [x, u], [unit * ca.sinh(y), u[used]])
    q += ca.if_else(is_last, kernels.ending(after, ca.repmat(clock[0] + clock[1], 2), p), 0)
    inputs = [ca.vertcat(y, u, clock[:2]), ca.vertcat(clock[2], is_last, unit, unit_after), p]
    return inputs, ca.densify(ca.vertcat(ca.asinh(after / unit_after), q, paths))
