"""What `Problem` asks of the search: to solve, to scan, and to find a range."""

from __future__ import annotations

from collections.abc import Sequence

from .._discretisation.policy import Policy
from .._methods.candidate import Options
from .._methods.survey import Survey
from .._statement.task import Constraint, Task
from ..errors import InputError
from . import feasibility
from .refinement import endless
from .search import Search
from .walls import pressing
from .widening import widen


def solve(task: Task, options: Options, guesses: Sequence[Policy] = ()) -> Search:
    """The finished search. Raises `InfeasibleError`, or `InputError` if there is no minimum."""

    def within(survey: Survey, guesses: list[Policy]) -> Search:
        search = Search(survey, options)
        feasibility.check_start(survey)
        feasibility.check_end(task, survey, options)
        search.explore(guesses)
        if search.feasible:
            search.finish()
        if not (search.answers or any(endless(failure.found) for failure in search.failures)):
            in_time = options.seconds > 0
            for policy in feasibility.diagnose(task, survey, options) if in_time else ():
                search.offer(policy)
            search.finish()
        return search

    search, runaway, _ = widen(task, within, list(guesses))
    if runaway:
        what = "objective has no maximum" if task.maximize else "cost has no minimum"
        raise InputError(
            f"The {what} over the open bound of {runaway!r}: it keeps improving as that control "
            f"grows in size. Give {runaway!r} finite bounds, or charge for it with a term such as "
            f"{'-' * task.maximize}{runaway}^2; and check the signs, and maximize."
        )
    return search


def exchange(tasks: Sequence[Task], searches: list[Search]) -> None:
    """Offer each answer of a scan to its neighbours, until none is improved."""
    fresh = {k for k, search in enumerate(searches) if search.options.starts != 1}
    while fresh:
        fresh.remove(k := min(fresh))
        for j in (j for j in (k - 1, k + 1) if 0 <= j < len(searches) and searches[k].answers):
            searches[j].options = searches[j].options.renewed()
            if searches[j].offer(searches[k].answers[0].found.policy):
                fresh.add(j)
                policy = searches[j].answers[0].found.policy
                if pressing(tasks[j], searches[j].survey.stepper.task, policy).any():
                    searches[j] = solve(tasks[j], searches[j].options, [policy])


def reachable(task: Task, budget: Constraint) -> tuple[float, float]:
    """The least and the most of a total within the bounds; infinite where an open one allows."""

    least, most = (feasibility.extreme(task, budget, sign, (), Options()) for sign in (1, -1))
    return least, most
