"""What can be reached: the same search, with a constraint in the place of the cost."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from .._discretisation.accuracy import STATES, resolve
from .._discretisation.caps import levelled
from .._discretisation.policy import Policy
from .._discretisation.rows import Total, isolated, total
from .._discretisation.signs import positive, undying
from .._discretisation.stepper import Stepper
from .._methods.candidate import TOLERANCE, Options
from .._methods.heights import Heights
from .._methods.survey import ROUGH, Survey
from .._statement.task import Constraint, Task
from ..errors import InfeasibleError
from .search import Search
from .widening import Shortfall, widen

_TOLERANCE = 10 * TOLERANCE  # a range is reported to six digits
_CLEARLY = 0.05  # a rough path this far under its ceiling needs no exact solve


def aimed_at(
    task: Task, constraint: Constraint, sign: int, kept: tuple[Constraint, ...] = ()
) -> Task:
    """The problem of making a constraint's expression least (``sign`` 1) or most (-1)."""
    path = constraint.kind == "path"
    running, pulse, final = (sign * part for part in (Total() if path else total(task, constraint)))
    peak = constraint.expression if path else None
    costs = {"running_cost": running, "pulse_cost": pulse, "final_cost": final, "peak_cost": peak}
    return replace(task, **costs, maximize=False, constraints=kept)


def easygoing(options: Options) -> Options:
    """The user's starts and time, and otherwise what suits a range."""
    return Options(tol=_TOLERANCE, starts=options.starts, time_limit=options.seconds)


def attained(search: Search) -> tuple[float, Policy | None]:
    """The least cost of any policy that a search has seen to keep the limits, certified or not."""
    survey, found = search.survey, [answer.found for answer in search.answers + search.failures]
    kept = [(each.cost, each.policy) for each in found if each.admissible]
    if search.roughs and not survey.stepper.task.constraints:
        policy = min(search.roughs, key=lambda rough: rough.cost).policy
        kept.append((survey.stepper.cost(resolve(survey.pair(policy), _TOLERANCE).fine), policy))
    return min(kept, key=lambda pair: pair[0], default=(-np.inf, None))


def _least(task: Task, options: Options, enough: float = -np.inf) -> tuple[float, Policy | None]:
    """The least cost, or any that is ``enough``; minus infinity if the search settles nothing."""
    search = Search(Survey(Stepper(task)), easygoing(options))
    search.explore()
    for rough in search.roughs:
        if Heights(search.survey, rough.run).breach <= ROUGH and rough.cost < enough:
            return rough.cost, rough.policy
    search.finish()
    value, policy = attained(search)
    return (-np.inf if search.cut_short else value), policy


def check_start(survey: Survey) -> None:
    """Raise if a path is over its ceiling before any control can act."""
    stepper = survey.stepper
    excess = (survey.runs[0].paths[0, 0] - stepper.ceilings) / survey.path_scales
    paths = [constraint for constraint in stepper.task.constraints if constraint.kind == "path"]
    for constraint, over, mixed in zip(paths, excess, stepper.kernels.mixed, strict=False):
        if not (mixed or over <= STATES * TOLERANCE):
            raise InfeasibleError(
                f"{_sentence(constraint.label)} is already broken at t = 0, so no control can hold "
                "it. Loosen it, or change initial."
            )


def check_end(task: Task, survey: Survey, options: Options) -> None:
    """Raise if a state that only ever decays towards 0 is to end there, as in ``I == 0``.

    Some policy would come within the tolerance, at a cost that only the tolerance decides.
    """
    for row in (
        _upright(isolated(task, each)) for each in task.constraints if each.kind == "final"
    ):
        if row.high == 0 and _never_empty(survey.stepper, row.expression):
            trace = _TOLERANCE * survey.floor[1:].min()
            low, high = (extreme(task, row, sign, (), options, trace) for sign in (1, -1))
            if low >= 0:
                raise InfeasibleError(
                    f"{_sentence(row.label)} cannot be met: {row.expression} can decay towards 0, "
                    "but never reaches it. Ask for a small positive level, such as one person.",
                    (low, high),
                )


def _never_empty(stepper: Stepper, expression: sp.Expr) -> bool:
    """Whether it is a sum of positive states, of which one is undying."""
    system = stepper.task.system
    weights = expression.xreplace(system.values()).as_coefficients_dict()
    shares = np.array([float(weights.pop(x, 0)) for x in system.vector(system.states)])
    if weights or (shares < 0).any():
        return False
    return bool(positive(stepper)[shares > 0].all() and undying(stepper)[shares > 0].any())


def diagnose(task: Task, survey: Survey, options: Options) -> list[Policy]:
    """Raise `Shortfall` if a constraint cannot be met with those before it. Else, helpful policies.

    The ``survey`` is of the task within its present walls.
    """
    ordered, policies = sorted(task.constraints, key=lambda c: c.kind != "path"), []
    box, caps = survey.stepper.task, ~np.isnan(survey.stepper.ceilings)
    sizes = np.append(survey.path_scales[caps], survey.floor[1:])
    for k, (constraint, size) in enumerate(zip(ordered, sizes, strict=True)):
        row, kept = _upright(isolated(task, constraint)), tuple(ordered[:k])
        if row.kind == "path":
            policies = _check_path(box, row, size, kept, options)
        else:
            policies = _check_total(task, box, row, size, kept, options)
    return [policy for policy in policies if policy is not None]


def _upright(constraint: Constraint) -> Constraint:
    """``R >= 0.8`` is held as ``-R <= -0.8``, but is to be reported as a range of ``R``."""
    terms = sp.Add.make_args(constraint.expression)
    if constraint.kind != "final" or not all(term.could_extract_minus_sign() for term in terms):
        return constraint
    return replace(
        constraint, expression=-constraint.expression, low=-constraint.high, high=-constraint.low
    )


def _check_path(
    task: Task, path: Constraint, size: float, kept: tuple, options: Options
) -> list[Policy | None]:
    cap = levelled(task, path)
    lowest, policy = _least(aimed_at(task, cap, 1, kept), options, cap.high - _CLEARLY * size)
    if (breach := lowest - cap.high) > STATES * _TOLERANCE * size:
        unit = "" if cap is path else " times its limit" if cap.high else " per head"
        error = InfeasibleError(
            f"No control within {_within(kept)} can hold {path.label}: the best that was found "
            f"still breaks it by {breach:.4g}{unit}. Loosen it, or widen the bounds."
        )
        raise Shortfall(breach, lambda: error)
    return [policy]


def _check_total(
    task: Task, box: Task, row: Constraint, size: float, kept: tuple, options: Options
) -> list[Policy | None]:
    # The constraints that are kept hold only so far, and this one may repeat them.
    policies, margin = [], (STATES * _TOLERANCE if kept else TOLERANCE) * size
    for sign, limit in (1, row.high), (-1, row.low):
        if np.isinf(limit):
            continue
        enough = sign * limit - ROUGH * size
        value, policy = _least(aimed_at(box, row, sign, kept), options, enough)
        if (shortfall := value - sign * limit) > margin:
            error = partial(_out_of_range, task, row, sign, value, size, kept, options)
            raise Shortfall(shortfall, error)
        policies.append(policy)
    return policies


def _out_of_range(
    task: Task, row: Constraint, sign: int, best: float, size: float, kept: tuple, options: Options
) -> InfeasibleError:
    far = extreme(task, row, -sign, kept, options, _TOLERANCE * size)
    low, high = sorted([sign * best + 0.0, far])
    asked = "" if row.low == row.high else "at most " if sign > 0 else "at least "
    return InfeasibleError(
        f"{_sentence(row.label)} cannot be met: it asks for {asked}"
        f"{row.high if sign > 0 else row.low:g}, but within {_within(kept)} the search can reach "
        f"only {low:.6g} to {high:.6g}. Choose a limit in that range, or change the bounds or the "
        "horizon.",
        (low, high),
    )


def extreme(
    task: Task, row: Constraint, sign: int, kept: tuple, options: Options, trace: float = 0
) -> float:
    """The least (``sign`` 1) or the most (-1) of a total; infinite if an open bound allows that.

    It is 0 if it can be brought down to a mere ``trace``, whose digits would be dear to find.
    """

    def vanishes(search: Search) -> bool:
        costs = [rough.cost for rough in search.roughs if rough.missed <= ROUGH]
        return 0 < min(costs, default=0) < trace

    def within(survey: Survey, guesses: list[Policy]) -> Search:
        search = Search(survey, easygoing(options))
        search.explore(guesses)
        if not vanishes(search):
            search.finish()
        return search

    search, runaway, limit = widen(aimed_at(task, row, sign, kept), within, [])
    return 0.0 if vanishes(search) else sign * (limit if runaway else attained(search)[0]) + 0.0


def _within(kept: tuple[Constraint, ...]) -> str:
    names = {
        "path": "the constraints",
        "total": "the earlier budgets",
        "final": "the earlier final constraints",
    }
    return " and ".join(["the bounds", *dict.fromkeys(names[c.kind] for c in kept)])


def _sentence(label: str) -> str:
    return label[0].upper() + label[1:]
