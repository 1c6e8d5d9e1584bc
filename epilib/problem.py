"""An optimal control problem: a model, where it starts, what it costs and what limits it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy as sp

from . import _checks, _outcome
from ._discretisation.accuracy import Pair, resolve
from ._discretisation.given import read_policy, refit
from ._discretisation.policy import Policy
from ._discretisation.stepper import Stepper
from ._methods.candidate import TOLERANCE
from ._methods.certificate import Certificate
from ._progress import interruptible, progress, working
from ._search import audit, driver
from ._search.options import read_options
from ._search.search import Search
from ._statement.budget import Budget
from ._statement.read_problem import KEYWORDS, changed, public, read_task
from ._statement.task import Task
from ._theory.conditions import Conditions
from .errors import InputError
from .model import Model
from .solution import Solution


class Problem(_checks.Immutable):
    """Minimise a cost, or maximise an objective, over the controls of a model.

    Parameters
    ----------
    initial
        State to its value at t = 0, before any pulse there.
    horizon
        The final time (the number of steps, if discrete), or ``(low, high)`` to leave it free.
    bounds
        Control to its ``(low, high)``. ``None`` or an infinity leaves that side open.
    running_cost
        Integrated over time; if discrete, summed over the steps 0 ... N-1.
    final_cost
        Paid on the final state. In it, ``t`` is the final time.
    pulse_times, pulse_cost
        When a model with jumps is pulsed, and what a pulse costs, on the state just before it.
    budgets
        A list of `Budget`.
    constraints
        Inequalities such as ``"I <= 0.1"``, which hold at all times.
    final_constraints
        Inequalities, or equations such as ``"R == 0.8"``, which hold at the horizon.
    peak_cost
        A formula whose largest value over time is added to the cost.
    decision_times
        Control to the times, from 0 on, at which it may change. It is constant between them.
    maximize
        Whether to maximise. The ``cost`` is then the objective as written.
    """

    model: Model
    horizon: float | tuple[float, float]
    running_cost: sp.Expr
    final_cost: sp.Expr
    pulse_cost: sp.Expr
    pulse_times: tuple[float, ...]
    budgets: tuple[Budget, ...]
    constraints: tuple[sp.LessThan, ...]
    final_constraints: tuple[sp.Rel, ...]
    peak_cost: sp.Expr | None
    maximize: bool
    _task: Task

    def __init__(
        self,
        model: Model,
        *,
        initial: Mapping[str, float] | None = None,
        horizon: float | Sequence[float] | None = None,
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        running_cost: Any = 0,
        final_cost: Any = 0,
        pulse_times: Iterable[float] = (),
        pulse_cost: Any = 0,
        budgets: Iterable[Budget] = (),
        constraints: Iterable[Any] = (),
        final_constraints: Iterable[Any] = (),
        peak_cost: Any = None,
        decision_times: Mapping[str, Iterable[float] | None] | None = None,
        maximize: bool = False,
        **unknown: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"A Problem starts from a Model, not {_checks.shown(model)}.")
        task = read_task(
            model._system,
            initial=initial,
            horizon=horizon,
            bounds=bounds,
            running_cost=running_cost,
            final_cost=final_cost,
            pulse_times=pulse_times,
            pulse_cost=pulse_cost,
            budgets=budgets,
            constraints=constraints,
            final_constraints=final_constraints,
            peak_cost=peak_cost,
            decision_times=decision_times,
            maximize=maximize,
            **unknown,
        )
        self._set(model=model, _task=task, **public(task))

    @property
    def initial(self) -> dict[str, float]:
        """State to its value at t = 0."""
        return dict(self._task.initial)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Control to its ``(low, high)``."""
        return dict(self._task.bounds)

    @property
    def decision_times(self) -> dict[str, tuple[float, ...]]:
        """Control to the times at which it may change, for each control that has them."""
        return dict(self._task.decision_times)

    def replace(self, **changes: Any) -> Problem:
        """A copy with other ``parameters``, or other values of any keyword of `Problem`.

        ``parameters``, ``initial``, ``bounds`` and ``decision_times`` need only the entries that
        change. ``decision_times=None`` frees every control, and ``{"u": None}`` frees one. The
        copy reuses the compiled equations.
        """
        self.model._check_replace(changes, ("parameters", *KEYWORDS))
        model = self.model.replace(parameters=changes.pop("parameters", None))
        return Problem(model, **changed(self._task, changes))

    def conditions(self) -> Conditions:
        """The Hamiltonian, the adjoint equations, their final values and the control law."""
        return Conditions(self._task)

    def solve(
        self,
        method: str = "auto",
        *,
        tol: float = TOLERANCE,
        steps: int | None = None,
        relaxation: float | None = None,
        max_iterations: int | None = None,
        guess: Any = None,
        starts: int | None = None,
        time_limit: float | None = None,
        **unknown: Any,
    ) -> Solution:
        """Search from varied starts, and return the best control whose certificate passes.

        Parameters
        ----------
        method
            ``"sweep"``, ``"direct"``, or ``"auto"``: the sweep where it applies and converges,
            and otherwise the direct method.
        tol
            The certificate's tolerance, relative to the size of the cost.
        steps
            The least size of the first mesh, which is refined if need be.
        relaxation
            Run the plain textbook sweep, which moves this fraction of the way to each new control.
            It has one start, unless ``starts`` says otherwise.
        max_iterations
            The limit for each run of the sweep or of an optimiser.
        guess
            A policy to start from too, given as for `simulate`.
        starts
            How many starts to try, the guess first. 1 is a single local solve.
        time_limit
            Seconds, after which the best answer so far is returned with a warning.

        Raises
        ------
        InfeasibleError
            If no control meets a budget or holds a constraint.
        InputError
            If the cost has no minimum over an open bound.
        ConvergenceError
            If no answer passes the certificate.
        """
        limits = {"max_iterations": max_iterations, "starts": starts, "time_limit": time_limit}
        search = self._search(
            guess, method=method, tol=tol, steps=steps, relaxation=relaxation, **limits, **unknown
        )
        return _outcome.best(self, search)

    def _search(self, guess: Any = None, **options: Any) -> Search:
        if not self.model.controls:
            raise InputError(
                "The model has no controls to choose. Declare some, or use simulate()."
            )
        with _computing(), working(lambda: "Solving"):
            read = read_options(**options)
            guesses = [] if guess is None else [self._guess(guess)]
            return driver.solve(self._task, read, guesses)

    def _guess(self, guess: Any) -> Policy:
        if isinstance(guess, Solution):
            return self._borrow(guess)
        return read_policy(Stepper(self._task), guess, self._task.longest, "guess")

    def scan(self, name: str, values: Iterable[float], **options: Any) -> list[Solution]:
        """Solve for each value of one parameter, or of the ``"horizon"``, showing progress.

        The options are those of `solve`. Unless there is only one start, each stop's policy is
        also tried at the stops beside it. A ``time_limit`` holds for each stop, and for each try.
        """
        known = [*self.model.parameters, "horizon"]
        name = _checks.member(name, known, "a parameter or 'horizon'")
        problems = [
            self.replace(horizon=v) if name == "horizon" else self.replace(parameters={name: v})
            for v in _checks.listing(values, "values")
        ]
        searches = [each._search(**options) for each in progress(problems, f"Scanning {name}")]
        with _computing(), working(lambda: f"Comparing neighbours in {name}"):
            driver.exchange([each._task for each in problems], searches)
        return list(map(_outcome.best, problems, searches))

    def simulate(self, controls: Any = None, *, horizon: float | None = None) -> Solution:
        """Run the model under given controls, and price them. Nothing is optimised.

        ``controls`` maps a name to a constant, a function of time, or an array: one value for each
        of its decision times, or one a step or pulse, or, in continuous time, equally spaced values
        joined by straight lines. A control left out is 0. A `Solution` stands for its controls. A
        free horizon runs to its upper limit unless ``horizon`` is given.
        """
        with _computing():
            stepper = Stepper(self._task)
            pair = resolve(Pair.of(stepper, self._policy(controls, horizon)), TOLERANCE)
            return _outcome.simulated(self, pair)

    def certify(
        self, controls: Any, *, horizon: float | None = None, tol: float = TOLERANCE
    ) -> Certificate:
        """Check any policy, given as for `simulate`, in the way that `solve` checks its own."""
        tol = _checks.positive(tol, "tol")
        if not self.model.controls:
            raise InputError("The model has no controls, so there is nothing to certify.")
        known = controls._candidate if isinstance(controls, Solution) else None
        with _computing():
            return audit.certify(self._task, self._policy(controls, horizon), known, tol)

    def _policy(self, controls: Any, horizon: float | None) -> Policy:
        task = self._task
        if horizon is not None:
            task = self.replace(horizon=_checks.positive(horizon, "horizon"))._task
        if not isinstance(controls, Solution):
            return read_policy(Stepper(task), controls, task.longest)
        policy = self._borrow(controls)
        wanted = policy.horizon if task.free else task.longest
        if wanted != policy.horizon and (horizon is None or policy.mesh.jump[-1]):
            raise InputError(f"That solution ends at {policy.horizon:g}, and not at {wanted:g}.")
        return refit(Stepper(task), policy, wanted)

    def _borrow(self, solution: Solution) -> Policy:
        kinds = [
            (p.model.controls, p.model.discrete, p.pulse_times) for p in (self, solution.problem)
        ]
        if kinds[0] != kinds[1]:
            raise InputError("That solution has other controls, or pulses, than this problem.")
        return solution._policy

    def reachable(self, budget: int = 0) -> tuple[float, float]:
        """The least and the most that a budget can attain within the bounds on the controls."""
        index = _checks.number(budget, "budget, a place in budgets,")
        if index not in range(len(self.budgets)):
            raise InputError(
                f"There is no budget {index:g}: the problem has {len(self.budgets)}. Count from 0."
            )
        with _computing():
            return driver.reachable(self._task, self._task.constraints[int(index)])

    def __repr__(self) -> str:
        return f"<Problem: horizon {self.horizon}, on {self.model!r}>"


@contextmanager
def _computing() -> Iterator[None]:
    """Trial policies may overflow: that is seen in their results, and is no news to the user."""
    with interruptible(), np.errstate(all="ignore"):
        yield
