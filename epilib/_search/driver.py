"""What `Problem` asks of the search: to solve, to scan, to find a range, and to check a policy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._discretisation.accuracy import into_transients, resolve
from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import Policy
from .._discretisation.stepper import Stepper
from .._methods.candidate import Candidate, Options, Prices
from .._methods.certificate import Certificate, Inspection
from .._methods.survey import Survey
from .._statement.task import Constraint, Task
from ..errors import InputError
from . import feasibility
from .local import polish
from .refinement import endless
from .search import Search, methods
from .walls import pressing, walled, widen

_PRICE_MESH = 128  # steps, on which the multipliers for a given policy are first sought


def solve(task: Task, options: Options, guesses: Sequence[Policy] = ()) -> Search:
    """The finished search. Raises `InfeasibleError`, or `InputError` if there is no minimum."""

    def within(box: Task, guesses: list[Policy]) -> Search:
        search = Search(box, options)
        feasibility.check_start(search.survey)
        search.explore(guesses)
        if search.feasible:
            search.finish()
        if not (search.answers or any(endless(failure.found) for failure in search.failures)):
            for policy in feasibility.diagnose(task, box, options) if options.seconds > 0 else ():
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


def certify(task: Task, policy: Policy, known: Candidate | None, tol: float) -> Certificate:
    """Check a policy, with the benefit of the best multipliers that can be found for it."""
    boxes = list(walled(task))
    box = next((box for box in boxes if not pressing(task, box, policy).any()), boxes[-1])
    survey, tried = Survey(Stepper(box)), []
    policy = into_transients(resolve(survey.pair(policy), tol)).policy
    for candidate in _priced(survey, policy, known, tol):
        found = Inspection(survey.as_torn() if candidate.torn else survey, candidate, tol)
        tried.append(found)
        if found.badness <= 1:
            return found.certificate
    fairest = min(tried, key=lambda f: (len(f.certificate.failures), f.ratios["maximum principle"]))
    return fairest.certificate


def _priced(
    survey: Survey, policy: Policy, known: Candidate | None, tol: float
) -> Iterator[Candidate]:
    """The policy with its own multipliers; with none; and with those of the nearest optima."""
    stepper, paths = survey.stepper, len(survey.stepper.ceilings)
    if known and len(known.prices.eta) == len(stepper.most) and known.prices.fits(paths):
        yield replace(known, policy=policy)
    yield Candidate(policy, Prices.none(stepper))
    for prices in _nearest_prices(survey, policy, tol) if len(stepper.most) + paths else ():
        # Each multiplier of a path must find its own instant among the samples.
        mesh, cut = prices.mesh, policy
        if mesh and paths and policy.continuous:
            cut = policy.cut((mesh.t[:-1] + np.outer(SAMPLES[:-1], mesh.h)).ravel())
        yield Candidate(cut, prices)


def _nearest_prices(survey: Survey, policy: Policy, tol: float) -> Iterator[Prices]:
    """Of the optimum at the policy's own horizon, and then of that at a free one."""
    task, horizon, surveys = survey.stepper.task, policy.horizon, [survey]
    if task.free:
        fixed = Survey(Stepper(replace(task, shortest=horizon, longest=horizon)))
        surveys = [fixed, survey] if task.shortest <= horizon <= task.longest else [fixed]
    for own in surveys:
        start = policy.onto(own.timeline.first(horizon, _PRICE_MESH).mesh)
        start = start.with_control(start.u.clip(own.stepper.low, own.stepper.high))
        for method in methods(own, "auto"):
            found = polish(own, start, method, Options(tol=tol), moves=0).found
            yield found.candidate.prices
            if found.badness <= 1:
                break
