"""Local error control: the one way in which solve, simulate and certify choose a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._checks import MAX_STEPS
from ..errors import ConvergenceError
from .policy import Policy
from .schemes import Scheme
from .schemes.explicit import EXPLICIT
from .schemes.implicit import IMPLICIT
from .schemes.logarithmic import EMPTY, in_logarithms, only_for
from .signs import TRACE, never_refilled, positive
from .stepper import Run, Stepper

PARTS = 3  # a run is judged by another, in which each step is cut into this many
MAX_PARTS = 8  # into which a step is cut at one time: the errors are only estimates
STATES = 10  # the states' tolerance, as a multiple of the totals': a state is read to six digits
_MARGIN = 3  # a finer mesh aims this far under the tolerance, so that one refinement is enough
_LOST = 0.1  # a relative error this large says that a step is too long, and no more
_ASTRAY = 1e-5  # steps with this error may be what leads to a lost one, or misplaces a blow-up
_NEGLIGIBLE = 1e-10  # of the largest state: the size of a state that is only rounding
_UNDERFLOW = 1e-280  # below this, a state has no relative accuracy left
_TROUGH = 0.01  # of what a state was before, and will be again
_FAINT = 1e-13  # of a state's largest value: less is lost in an optimiser's rounding
_STIFF = 1500  # e-folds of the fastest decay: explicit stability would cost over 500 steps
_STABLE = 2.5  # e-folds in one explicit step: from 2.79 on, it would grow what should decay
_STIFFNESS_NODES = 32  # at which the Jacobian's eigenvalues are taken
_GRADE = 4  # the growth of the steps in a transient: enough to show its error, which does the rest
_SHORTEST = 1e-10  # of the time so far: a step this short that still fails holds a singularity
_OUTSET = 1e-6  # of the horizon: the least that counts as the time so far, or cutting would not end


@dataclass(frozen=True, eq=False)
class Pair:
    """A policy's run, and the ``fine`` one that judges it.

    The totals' errors are relative to their sizes, or to the ``floor`` if that is larger.
    ``minute`` has the scale of each path whose cap is far under its states' sizes, or infinity.
    """

    stepper: Stepper
    coarse: Run
    fine: Run
    floor: np.ndarray
    minute: ArrayLike

    @classmethod
    def of(
        cls,
        stepper: Stepper,
        policy: Policy,
        floor: np.ndarray | None = None,
        minute: ArrayLike = (),
    ) -> Pair:
        if floor is None:  # a simulation does not report the final constraints
            kinds = [c.kind for c in stepper.task.constraints if c.kind != "path"]
            floor = np.where(np.array(["total", *kinds]) == "final", np.inf, _UNDERFLOW)
        coarse = stepper.forward(policy)
        fine = coarse if stepper.kernels.discrete else stepper.forward(policy.split(PARTS))
        return cls(stepper, coarse, fine, floor, minute)

    def under(self, policy: Policy) -> Pair:
        """Another policy's, which is judged alike."""
        return Pair.of(self.stepper, policy, self.floor, self.minute)

    @property
    def policy(self) -> Policy:
        return self.coarse.policy

    @property
    def finite(self) -> bool:
        return self.coarse.finite and self.fine.finite

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes of the fine run that are also the coarse run's."""
        return np.append(0, np.where(self.policy.mesh.jump, 1, PARTS).cumsum())

    @cached_property
    def scales(self) -> np.ndarray:
        return np.maximum(self.fine.sizes, self.floor)

    @cached_property
    def total_errors(self) -> np.ndarray:
        return np.abs(self.coarse.totals - self.fine.totals) / self.scales

    @cached_property
    def _to_come(self) -> np.ndarray:
        """The largest that each state will still be, from the step before each node on."""
        largest = np.fmax.accumulate(np.abs(self.fine.x[::-1]))[::-1] + _UNDERFLOW
        return largest[np.append(0, self.nodes[:-1])]

    @cached_property
    def _largest(self) -> np.ndarray:
        return self._to_come[0] + _NEGLIGIBLE * self._to_come[0].max()

    @cached_property
    def _drift(self) -> np.ndarray:
        return np.abs(self.coarse.x - self.fine.x[self.nodes])

    @cached_property
    def state_error(self) -> float:
        """The largest difference at a node, relative to the largest value of its state."""
        return float((self._drift / self._largest).max()) if self.finite else np.inf

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each state's largest value; or, at a node, the less that would double a minute path."""
        stepper, policy = self.stepper, self.policy
        sizes = np.full(self._drift.shape, self._largest)
        if not np.isfinite(self.minute).any():
            return sizes
        step = np.arange(len(policy))
        point = self.fine.x[self.nodes[:-1]], policy.u[:, 0], policy.mesh.time(step, 0), stepper.p
        heights = np.maximum(np.abs(stepper.kernels.heights(*point)[0]), self.minute)
        sizes[:-1] = np.fmin(sizes[:-1], 1 / np.abs(stepper.kernels.pull(*point, 1 / heights)[0]))
        return sizes

    def _allowance(self, tol: float, depth: float | None) -> np.ndarray:
        """The error allowed in each state at each node.

        With ``depth``, a state that cannot change sign also keeps that relative accuracy as it
        falls. A scheme that damps always needs some, or it could miss a rebound from a trough.
        """
        allowed = STATES * tol * self._sizes
        if depth or self.policy.mesh.scheme.damps:
            relative = depth * self._to_come if depth else _LOST * (self._to_come + EMPTY)
            followed = positive(self.stepper) & (True if depth else ~self._forgetful)
            allowed = np.where(followed, np.minimum(allowed, relative), allowed)
        return allowed

    def excess(self, tol: float, depth: float | None = None) -> float:
        """The largest ratio of an error to its tolerance."""
        if not self.finite:
            return np.inf
        return max((self._drift / self._allowance(tol, depth)).max(), self.total_errors.max() / tol)

    @cached_property
    def _local(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's own error: that one step from the fine state, against the fine run."""
        policy, x = self.policy, self.fine.x[self.nodes]
        step = self.stepper.kernels.step(policy.mesh.scheme).forward
        after, q, _ = step(x[:-1], policy.u, policy.mesh.clock, self.stepper.p)
        return after - x[1:], q - np.add.reduceat(self.fine.q, self.nodes[:-1])

    def parts(self, tol: float, depth: float | None = None) -> np.ndarray:
        """The parts to cut each step into, so that the errors come within the tolerance."""
        if (excess := self.excess(tol, depth)) <= 1:
            return np.ones(len(self.policy))
        if self.state_error > _LOST and (lost := self._lost()).any():
            return self._rescue(lost)
        scheme, shares = self.policy.mesh.scheme, self._shares(tol, depth)
        if scheme.damps and shares.max() > 1 and self.jolted():
            # The errors in a transient fade, and do not add up: each step answers for its own.
            parts = (_MARGIN * shares) ** (1 / scheme.order)
        else:
            # The fewest steps in all come from giving each new step the same error.
            roots = shares ** (1 / (scheme.order + 1))
            factor = _MARGIN * excess * roots.sum() / (shares.sum() or 1)
            parts = roots * factor ** (1 / scheme.order)
        # A vast error comes from instability, and says nothing of how much finer is enough.
        vast = self.state_error > _LOST or self.excess(_LOST / STATES, depth and _LOST) > STATES
        return np.ceil(np.nan_to_num(parts)).clip(1, 2 if vast else MAX_PARTS)

    def _shares(self, tol: float, depth: float | None) -> np.ndarray:
        """How much each step's own error adds to the errors in the states and in the totals."""
        (missed, unpaid), allowed = self._local, self._allowance(tol, depth)
        shares, errors = (np.abs(missed) / allowed[1:]).max(axis=1), self._drift / allowed
        if errors.max() > 1:  # it may have grown from a far smaller one, in a trace of any state
            node, state = np.unravel_index(errors.argmax(), errors.shape)
            adjoint = self.stepper.influence(self.coarse, node, state)[1:]
            grown = np.abs(np.nan_to_num((adjoint * missed).sum(axis=1))) / allowed[node, state]
            shares = np.maximum(shares, grown)
        if self.total_errors.max() > tol:
            worst = (np.arange(len(self.scales)) == self.total_errors.argmax()) / self.scales
            adjoint = self.stepper.backward(self.fine, worst).values[self.nodes[1:]]
            shares += np.abs(np.nan_to_num((adjoint * missed).sum(axis=1)) + unpaid @ worst) / tol
        return np.nan_to_num(shares)

    def _lost(self, level: float = _LOST) -> np.ndarray:
        """The steps that are far too long, or whose start is not even finite."""
        (missed, unpaid), x = self._local, np.abs(self.fine.x[self.nodes])
        size = np.fmax.accumulate(x)[1:]
        size += TRACE * size.max(axis=1, keepdims=True)
        return ~(
            (np.abs(missed) < level * size + _UNDERFLOW).all(axis=1)
            & np.isfinite(unpaid).all(axis=1)
        )

    def _rescue(self, lost: np.ndarray) -> np.ndarray:
        """Cut the first lost step finely. The others may only be its victims."""
        mesh = self.policy.mesh
        # An explicit scheme's may be too long for stability too, up to what counts as stiff.
        victims = np.isnan(self._local[0]).any(axis=1) & mesh.scheme.damps
        parts = np.where(lost & ~victims & (mesh.h > mesh.horizon / _STIFF), 2, 1)
        first = lost.argmax()
        parts[:first] += self._lost(_ASTRAY)[:first]
        parts[first] = MAX_PARTS
        return parts

    @cached_property
    def _jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        """At some nodes before the run is lost, and the time that each stands for."""
        known, mesh = max(int(np.append(self._lost(), True).argmax()), 1), self.policy.mesh
        step = np.unique(np.linspace(0, known - 1, _STIFFNESS_NODES).astype(int))
        return self._jacobians_at(step), np.diff(mesh.t[step], append=mesh.horizon)

    def _jacobians_at(self, step: np.ndarray) -> np.ndarray:
        stepper, policy = self.stepper, self.policy
        point = self.fine.x[self.nodes[step]], policy.u[step, 0], policy.mesh.time(step, 0)
        jacobians = np.nan_to_num(stepper.kernels.rates(*point, stepper.p)[1], posinf=0, neginf=0)
        return jacobians.reshape(len(step), len(stepper.x0), -1)

    @cached_property
    def _forgetful(self) -> np.ndarray:
        """The states that decay fast on every step, each alone and all together.

        They only follow the others, so that no rebound can come from a trace of one.
        """
        jacobians = self._jacobians_at(np.arange(len(self.policy)))
        rate = -_STIFF / self.policy.horizon
        fast = jacobians.diagonal(axis1=1, axis2=2).max(axis=0) < rate
        return fast & (np.linalg.eigvals(jacobians[:, fast][..., fast]).real < rate).all()

    def stiff(self) -> bool:
        """Whether the fastest decay would hold back an explicit scheme, as far as can be seen."""
        jacobians, spells = self._jacobians
        return -spells @ np.linalg.eigvals(jacobians).real.min(axis=1) > _STIFF

    def parts_for_stability(self) -> np.ndarray:
        """Those that an explicit scheme needs on each step."""
        mesh, jacobians = self.policy.mesh, self._jacobians_at(np.arange(len(self.policy)))
        reach = jacobians * mesh.h[:, None, None] / _STABLE
        parts, doubtful = np.ones(len(mesh)), np.abs(reach).sum(axis=2).max(axis=1) > 1
        parts[doubtful] = np.ceil(-np.linalg.eigvals(reach[doubtful]).real.min(axis=1))
        return parts.clip(min=1)

    def jolted(self) -> float:
        """The fastest decay of a stiff state on which a control or a pulse acts; or else 0.

        Such a state leaps whenever they do. The leap is all but linear in the state, and far from
        linear in its logarithm.
        """
        (jacobians, spells), system = self._jacobians, self.stepper.task.system
        sudden = system.vector([*system.controls, *system.jumps])
        steered = [rate.has(*sudden) for rate in system.equations.values()]
        decays = -jacobians.diagonal(axis1=1, axis2=2)
        return decays[:, (spells @ decays > _STIFF) & steered].max(initial=0)


def resolve(pair: Pair, tol: float, depth: float | None = None, limit: int = MAX_STEPS) -> Pair:
    """The same policy on a mesh, and by a scheme, that make it accurate."""
    before = np.inf
    while (excess := pair.excess(tol, depth)) > 1:
        if before <= excess < np.inf and pair.state_error < _NEGLIGIBLE:
            break  # what is left is rounding, in a total or a state that is all but 0
        policy, before = pair.policy, excess
        if pair.stepper.kernels.discrete:
            raise _blow_up(pair)
        if not policy.mesh.scheme.damps and pair.state_error > _LOST and pair.stiff():
            policy = _implicit(pair)
        else:
            shortest = _SHORTEST * np.maximum(policy.mesh.t[1:], _OUTSET * policy.horizon)
            parts = np.where(policy.mesh.h > shortest, pair.parts(tol, depth), 1)
            if not len(policy) < parts.sum() <= limit:
                raise _blow_up(pair)
            policy = policy.split(parts)
        pair = pair.under(policy)
    return pair


def _implicit(pair: Pair) -> Policy:
    return pair.policy.by(IMPLICIT if pair.jolted() else _logged(pair.stepper, IMPLICIT))


def stable(pair: Pair) -> Pair:
    """By a scheme, and on steps, that damp every fast state.

    The errors of a state at rest do not show. But its adjoint would blow up, and an optimiser would
    profit from shaking it.
    """
    if pair.policy.mesh.scheme.damps or pair.stepper.kernels.discrete:
        return pair
    if (parts := pair.parts_for_stability()).max() == 1:
        return pair
    stiff = (parts - 1).sum() > _STIFF / _STABLE or pair.stiff()
    policy = _implicit(pair) if stiff else pair.policy.split(parts)
    return pair.under(policy)


def _logged(stepper: Stepper, scheme: Scheme) -> Scheme:
    """With every state in logarithms that safely can be."""
    return in_logarithms(scheme, tuple(never_refilled(stepper).tolist()))


def through_troughs(pair: Pair) -> Pair:
    """In logarithms if a state rebounds from a trough, where plain steps would blur its depth."""
    x, mesh = np.abs(pair.fine.x), pair.policy.mesh
    rims = np.minimum(np.maximum.accumulate(x), np.maximum.accumulate(x[::-1])[::-1])
    if mesh.scheme != EXPLICIT or not (x < _TROUGH * rims)[:, never_refilled(pair.stepper)].any():
        return pair
    return pair.under(pair.policy.by(_logged(pair.stepper, EXPLICIT)))


def sparing_traces(pair: Pair) -> Pair:
    """With no logarithm of a state that starts or ends as a trace, which the least error dwarfs."""
    x, scheme = np.abs(pair.fine.x), pair.policy.mesh.scheme
    if (fewer := only_for(scheme, np.minimum(x[1], x[-1]) >= _FAINT * x.max(axis=0))) == scheme:
        return pair
    return pair.under(pair.policy.by(fewer))


def into_transients(pair: Pair, breaks: ArrayLike = ()) -> Pair:
    """With nodes in a jolted state's transient after each break, and in its adjoint's at the end.

    One long step gets across a transient only while the control is constant. But the best control
    changes quickly there, and an optimiser would also profit from that step's error.
    """
    mesh = pair.policy.mesh
    if not (mesh.scheme.damps and (rate := pair.jolted())):
        return pair
    shortest = max(1 / rate, _SHORTEST * mesh.horizon)  # for a transient may come at the very end
    delays = np.exp(np.arange(np.log(shortest), np.log(mesh.horizon), np.log(_GRADE)))
    times = np.vstack([np.add.outer(breaks, delays), mesh.horizon - delays])
    times = times[mesh.h[mesh.locate(times)[0]] > _GRADE * delays]
    return pair.under(pair.policy.cut(times))


def _blow_up(pair: Pair) -> ConvergenceError:
    """The error for a run that no mesh resolves."""
    run, names = pair.coarse if pair.fine.finite else pair.fine, pair.stepper.task.system.states
    bad = ~np.isfinite(run.x[1:].sum(axis=1) + run.q.sum(axis=1))
    step = int(bad.argmax()) if bad.any() else len(bad) - 1
    where = f"near t = {run.policy.mesh.t[step]:.4g}"
    if run.finite:
        what = f"blows up, or changes too fast for the limit of {MAX_STEPS:,} steps"
    elif np.isfinite(run.x[step + 1]).all():
        what = f"blows up {where}: its cost or a budget is not finite there"
    else:
        what = (
            f"blows up {where}: {names[np.isfinite(run.x[step + 1]).argmin()]} is not finite there"
        )
    return ConvergenceError(
        f"The model {what}. Look for a wrong sign, a division by zero, a root or logarithm of a "
        "negative number, or a very fast rate; or shorten the horizon."
    )
