"""A problem's equations as compiled functions of one point, and of one step.

Throughout: ``x`` states, ``u`` controls, ``p`` parameters; ``q`` what the totals gain, and ``w``
their weights in the Hamiltonian; ``paths`` the path constraints, and ``nu`` their multipliers.
"""

from __future__ import annotations

from functools import cached_property
from itertools import starmap
from typing import Any

import casadi as ca
import numpy as np

from .._statement.system import System
from .loop import Loop
from .rows import Rows
from .schemes import Scheme
from .schemes.jump import JUMP
from .symbolic import Symbols

#: The fractions of a step at which the paths are sampled. When a step is cut in three, each of
#: them is again a sample, so that a multiplier keeps its instant.
SAMPLES = np.array([0, 1 / 6, 1 / 2, 2 / 3, 1])
MIDDLE = SAMPLES.tolist().index(1 / 2)
_KEPT = 16  # sets of costs and constraints that stay compiled for one model


def _with_controls(system: System, groups: list[list[Any]]) -> np.ndarray:
    """For each group of expressions, which controls are in it."""
    named = [np.isin(system.controls, system.controls_in(*group)) for group in groups]
    return np.array(named, bool).reshape(len(groups), len(system.controls))


def _rates(system: System, path: Any) -> list[Any]:
    return [rate for name, rate in system.equations.items() if path.has(system.symbols[name])]


class Kernels:
    """Compiled once for a model's costs and constraints, whatever the numbers."""

    @classmethod
    def of(cls, system: System, rows: Rows) -> Kernels:
        cache, key = system.derived.setdefault("kernels", {}), (rows.totals, rows.paths)
        if (kernels := cache.get(key)) is None:
            if len(cache) >= _KEPT:
                cache.clear()
            kernels = cache[key] = cls(system, rows)
        return kernels

    def __init__(self, system: System, rows: Rows) -> None:
        self.discrete, self.pulsed = system.discrete, bool(system.jumps)
        self.continuous = not (self.discrete or self.pulsed)
        #: For each path and control: the control is in the path's formula; or in that or its rate.
        self.enters = _with_controls(system, [[path] for path in rows.paths])
        self.steers = _with_controls(system, [[path, *_rates(system, path)] for path in rows.paths])
        self.mixed = np.asarray(self.enters.any(axis=1))
        self.feels = self.enters | ~self.mixed[:, None]  # a state's path feels every control
        self.symbols = symbols = Symbols(system)
        running, pulse, final = map(symbols.column, zip(*rows.totals, strict=True))
        self._f, self._q = symbols.column(system.equations.values()), running
        self._final = final
        # What the control acts through: the flow, or else the map of a discrete step or a pulse.
        self._acting = self._f, running
        if self.pulsed:
            after = (system.jumps.get(name, system.symbols[name]) for name in system.states)
            self._acting = symbols.column(after), pulse
        self.flow = ca.Function("flow", symbols.point, [self._f, running])
        self.jump = ca.Function("jump", symbols.point, list(self._acting))
        self.paths = ca.Function("paths", symbols.point, [symbols.column(rows.paths)])
        self.ending = ca.Function("ending", [symbols.x, symbols.time, symbols.p], [final])
        self.adjoint = ca.SX.sym("adjoint", len(system.states))
        self.w = ca.SX.sym("w", len(rows.totals))
        self._definitions = tuple(system.definitions.values())
        self._steps: dict[Scheme, Step] = {}

    def step(self, scheme: Scheme) -> Step:
        if scheme not in self._steps:
            self._steps[scheme] = Step(self, scheme)
        return self._steps[scheme]

    @cached_property
    def final(self) -> Loop:
        """The final terms of the totals, and their weighted derivatives by the states and time."""
        x, _, time, p = self.symbols.point
        value = ca.dot(self.w, self._final)
        slopes = ca.gradient(value, x), ca.gradient(value, time[0])
        return Loop([x, time, p, self.w], [self._final, *slopes])

    @cached_property
    def definitions(self) -> Loop:
        return Loop(self.symbols.point, [self.symbols.column(self._definitions)])

    @cached_property
    def heights(self) -> Loop:
        """The paths."""
        return Loop(self.symbols.point, self.paths.call(self.symbols.point))

    @cached_property
    def pull(self) -> Loop:
        """What multipliers of the paths add to the adjoints."""
        (paths,), nu = self.paths.call(self.symbols.point), ca.SX.sym("nu", len(self.mixed))
        return Loop([*self.symbols.point, nu], [ca.gradient(ca.dot(nu, paths), self.symbols.x)])

    @cached_property
    def rates(self) -> Loop:
        """The equations' right sides, and their Jacobian."""
        return Loop(self.symbols.point, [self._f, ca.jacobian(self._f, self.symbols.x)])

    @cached_property
    def flows(self) -> Loop:
        """Each state's rate if it alone were empty, and the derivative of its rate by itself."""
        pairs = list(zip(self._f.elements(), self.symbols.x.elements(), strict=True))
        inflows = ca.vertcat(*(ca.substitute(f, x, 0) for f, x in pairs))
        return Loop(self.symbols.point, [inflows, ca.vertcat(*starmap(ca.jacobian, pairs))])

    @cached_property
    def _hamiltonian(self) -> Any:
        """The one that holds the controls."""
        return ca.dot(self.adjoint, self._acting[0]) + ca.dot(self.w, self._acting[1])

    @cached_property
    def _derivatives(self) -> tuple[Any, Any, Any]:
        hessian, slope = ca.hessian(self._hamiltonian, self.symbols.u)
        return slope, ca.diag(hessian), hessian

    @cached_property
    def coupled(self) -> np.ndarray:
        """For each two controls, whether the one changes the Hamiltonian's slope in the other."""
        pattern = self._derivatives[2].sparsity()
        return np.array(ca.DM(pattern, 1), bool) & ~np.eye(pattern.size1(), dtype=bool)

    @cached_property
    def quadratic(self) -> bool:
        """Whether the Hamiltonian is at most quadratic in the controls."""
        return not ca.depends_on(self._derivatives[1], self.symbols.u)

    @cached_property
    def cusps(self) -> Loop:
        """Not 0 for a control under a root that vanishes, where derivatives cannot be believed."""
        return Loop(self.symbols.point, [self.symbols.under_zero_roots()])

    @cached_property
    def hamiltonian(self) -> Loop:
        return Loop([*self.symbols.point, self.adjoint, self.w], [self._hamiltonian])

    @cached_property
    def slopes(self) -> Loop:
        """The Hamiltonian's first and second derivatives by each control."""
        return Loop([*self.symbols.point, self.adjoint, self.w], list(self._derivatives[:2]))

    @cached_property
    def hessian(self) -> Loop:
        """Its second derivatives by every two controls."""
        return Loop([*self.symbols.point, self.adjoint, self.w], [self._derivatives[2]])

    @cached_property
    def legendre_clebsch(self) -> Loop:
        """Each control's coefficient in the second time derivative of its switching function."""
        x, u, time, _ = self.symbols.point
        moving = ca.vertcat(x, self.adjoint, time[0])
        velocity = ca.vertcat(self._f, -ca.gradient(self._hamiltonian, x), 1)
        second = ca.jtimes(ca.jtimes(self._derivatives[0], moving, velocity), moving, velocity)
        return Loop([*self.symbols.point, self.adjoint, self.w], [ca.diag(ca.jacobian(second, u))])


class Step:
    """One step by one scheme. Here alone do continuous, discrete and pulsed time differ.

    It maps ``inputs`` (the state, the control's coefficients, the step's start, length and kind,
    and the parameters) to ``outputs`` (the next state, ``q``, and the paths at the `SAMPLES`).
    """

    def __init__(self, kernels: Kernels, scheme: Scheme) -> None:
        self._kernels, (self._x, u, _, self._p) = kernels, kernels.symbols.point
        self._coefficients = ca.SX.sym("u", u.size1(), 3 if kernels.continuous else 1)
        self._clock = ca.SX.sym("clock", 3)
        self.inputs = [self._x, ca.vec(self._coefficients), self._clock, self._p]
        if kernels.discrete:
            self.outputs = self._by(JUMP)
        elif kernels.pulsed:
            pairs = zip(self._by(JUMP), self._by(scheme), strict=True)
            self.outputs = [ca.if_else(self._clock[2], *pair) for pair in pairs]
        else:
            self.outputs = self._by(scheme)
        self.forward = Loop(self.inputs, self.outputs)
        self.derived: dict[Any, Any] = {}  # what a method compiles from this step

    def _point(self, s: Any, exact: bool) -> list[Any]:
        """The controls, the time and the parameters at a fraction of the step."""
        u = self._coefficients
        if self._kernels.continuous:
            u = u @ ca.vertcat((1 - s) ** 2, 2 * s * (1 - s), s**2)
        return [u, self._clock[0] + ca.vertcat(s, s if exact else 1 / 2) * self._clock[1], self._p]

    def _by(self, scheme: Scheme) -> list[Any]:
        kernels, n, exact = self._kernels, self._x.size1(), scheme is JUMP
        equations = kernels.jump if exact else kernels.flow

        def rule(y: Any, s: Any) -> Any:
            return ca.vertcat(*equations.call([y[:n], *self._point(s, exact)]))

        start = ca.vertcat(self._x, ca.SX.zeros(kernels.w.size1()))
        end, inside = scheme.step(rule, start, self._clock[1])
        paths = [
            kernels.paths((end if s == 1 else inside(s))[:n], *self._point(s, exact))
            for s in (SAMPLES.tolist() if len(kernels.mixed) else [])
        ]
        # Merging repeated terms is slow. Done once here, it need not be done in any derivative.
        return ca.cse([end[:n], end[n:], ca.vertcat(ca.SX(0, 1), *paths)])

    @cached_property
    def backward(self) -> Loop:
        """The adjoint one step earlier, and the derivatives by the control and by the clock."""
        kernels, (after, q, paths) = self._kernels, self.outputs
        nu = ca.SX.sym("nu", paths.size1())
        value = ca.dot(kernels.adjoint, after) + ca.dot(kernels.w, q) + ca.dot(nu, paths)
        varied = ca.vertcat(*self.inputs[:2], self._clock[:2])
        parts = ca.vertsplit(ca.gradient(value, varied), [0, after.size1(), varied.size1()])
        return Loop([kernels.adjoint, *self.inputs, kernels.w, nu], parts)
