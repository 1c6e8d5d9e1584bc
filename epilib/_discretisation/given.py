"""A policy from what a user gives: constants, arrays and functions of time."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from .policy import INSIDE, POINTS, Mesh, Policy, through
from .stepper import Stepper
from .timeline import PROBES, TINY, Timeline, follow

_FIRST_MESH = 200  # steps: a simulation is cheap, and is read to more digits than an optimum
_FIT = 1e-8  # of its size, to which a function of time is followed
_Signal = Callable[[np.ndarray], np.ndarray]


def read_policy(stepper: Stepper, controls: Any, horizon: float, what: str = "controls") -> Policy:
    """``controls`` is as for `Problem.simulate`."""
    task, policy = stepper.task, Timeline(stepper).first(horizon, _FIRST_MESH)
    given = _checks.keyed(controls, what, task.system.controls, "a control")
    sources = {name: _source(given.get(name, 0), name) for name in task.system.controls}
    for name, times in task.decision_times.items():
        if np.shape(sources[name]) == (len(times),):
            sources[name] = _held(np.array(times), sources[name])
    if not policy.continuous:
        return _on_jumps(policy, sources, "step" if task.system.discrete else "pulse")
    if not sources:
        return policy

    def signals(times: np.ndarray) -> np.ndarray:
        return np.column_stack([_signal(x, name, horizon)(times) for name, x in sources.items()])

    corners = [np.linspace(0, horizon, np.size(source)) for source in sources.values()]
    t = np.unique(np.concatenate([policy.mesh.t, *corners]))
    if any(map(callable, sources.values())):
        t = _following(signals, t)
    mesh = Mesh(t, np.zeros(len(t) - 1, bool), policy.mesh.scheme)
    times = t[:-1, None] + POINTS.clip(INSIDE, 1 - INSIDE) * mesh.h[:, None]
    values = signals(times.ravel()).reshape(*times.shape, -1)
    tiny = mesh.h < INSIDE * horizon  # it holds a jump, which a quadratic would overshoot
    values[tiny] = values[tiny, 1:2]
    return Policy(mesh, through(values))


def _following(signals: _Signal, t: np.ndarray) -> np.ndarray:
    """With nodes where the signals need them, and without the ladder that led to each jump."""
    probes = np.linspace(0, t[-1], PROBES)
    nodes = follow(signals, t, probes, _FIT)
    (jumps,) = np.nonzero(np.diff(nodes) <= TINY * t[-1])
    edges = np.union1d(nodes[jumps], nodes[jumps + 1])
    return follow(signals, np.union1d(t, edges), probes, _FIT) if len(jumps) else nodes


def refit(stepper: Stepper, policy: Policy, horizon: float) -> Policy:
    """Another solution's policy, stretched to a horizon, with nodes at this problem's events."""
    if horizon != policy.horizon:
        policy = policy.stretch(horizon, max((0, *stepper.task.pulse_times)))
    return policy.cut(Timeline(stepper).missing(policy.mesh))


def _on_jumps(policy: Policy, sources: dict[str, Any], jump: str) -> Policy:
    u, times = policy.u.copy(), policy.mesh.t[:-1][policy.acts]
    for k, (name, source) in enumerate(sources.items()):
        values = _signal(source, name, policy.horizon)(times) if callable(source) else source
        if values.ndim and len(values) != len(times):
            raise InputError(
                f"The control {name!r} has {len(values)} values and needs {len(times)}: "
                f"one for each {jump}."
            )
        u[policy.acts, 0, k] = values
    return policy.with_control(u)


def _held(times: np.ndarray, values: np.ndarray) -> Callable[[float], float]:
    return lambda t: values[times.searchsorted(t, "right") - 1]


def _source(source: Any, name: str) -> Any:
    """A function of time, or an array of numbers."""
    what = f"The control {name!r}"
    if isinstance(source, str):
        raise InputError(
            f"{what} is the text {_checks.shown(source)}. Give a number, an array, or a function "
            "such as lambda t: 0.1*t."
        )
    if callable(source):
        return _of_time(source, name)
    if not _checks.is_listing(source):
        return np.array(_checks.number(source, what))
    values = _checks.listing(source, what)
    _checks.count(len(values), f"The number of values of {name!r}")
    return np.array([_checks.number(value, f"Each value of {name!r}") for value in values])


def _of_time(function: Callable, name: str) -> Callable:
    try:
        signature(function).bind(0.0)
    except TypeError:
        raise InputError(f"The function for {name!r} must take time alone: lambda t: ...") from None
    except ValueError:  # a built-in function may not tell its signature
        pass
    return function


def _signal(source: Any, name: str, horizon: float) -> _Signal:
    """A control as a function of an array of times."""
    if not callable(source):
        corners = np.linspace(0, horizon, source.size)
        return lambda times: np.interp(times, corners, source.ravel())
    what = f"What the function for {name!r} returns"
    return lambda times: np.array([_checks.number(source(t), what) for t in times.tolist()])
