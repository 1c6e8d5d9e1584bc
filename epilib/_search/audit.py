"""The certificate of a given policy, with the benefit of the best multipliers and a fine mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .._discretisation.accuracy import PARTS, Pair, into_transients, resolve, stable
from .._discretisation.policy import Policy
from .._discretisation.stepper import Stepper
from .._methods.candidate import Candidate, Prices
from .._methods.certificate import Certificate, Inspection
from .._methods.lagrangian import Lagrangian
from .._methods.pricing import best_prices
from .._methods.survey import Survey
from .._statement.task import Task
from .walls import around, hiding, moved

_MOST_STEPS = 5000  # a mesh this fine is not cut again: pricing it would take many seconds


def certify(task: Task, policy: Policy, known: Candidate | None, tol: float) -> Certificate:
    """Within the nearest walls that the policy is clear of, and that hide no lower valley."""
    found = _within(around(task, [policy]), policy, known, tol)
    while found.certificate.passed and (sides := hiding(task, found)).any():
        wider = moved(task, found.stepper.task, sides)
        found = _within(Survey(Stepper(wider)), policy, known, tol)
    return found.certificate


def _within(survey: Survey, policy: Policy, known: Candidate | None, tol: float) -> Inspection:
    """A rejection must survive a finer mesh: the states' error control does not see adjoints."""
    found = _fairest(survey, survey.pair(policy), known, tol)
    while found.badness > 1 and found.admissible and _can_be_cut(found):
        finer = _fairest(survey, stable(survey.pair(found.policy.split(PARTS))), known, tol)
        if not finer.badness < max(found.badness / 2, 1):
            break
        found = finer
    return found


def _can_be_cut(found: Inspection) -> bool:
    return len(found.policy) < _MOST_STEPS and not found.stepper.kernels.discrete


def _fairest(survey: Survey, pair: Pair, known: Candidate | None, tol: float) -> Inspection:
    """With the first multipliers that pass, or else with those that fail least."""
    policy, tried = into_transients(resolve(pair, tol)).policy, []
    for candidate in _priced(survey, policy, known, tol):
        found = Inspection(survey.as_torn() if candidate.torn else survey, candidate, tol)
        if found.badness <= 1:
            return found
        tried.append(found)
    return min(tried, key=lambda f: (len(f.certificate.failures), f.ratios["maximum principle"]))


def _priced(
    survey: Survey, policy: Policy, known: Candidate | None, tol: float
) -> Iterator[Candidate]:
    """The policy with its own multipliers; with none; and with the best that there are."""
    stepper, paths = survey.stepper, len(survey.stepper.ceilings)
    if known and len(known.prices.eta) == len(stepper.most) and known.prices.fits(paths):
        yield replace(known, policy=policy)
    yield Candidate(policy, none := Prices.none(stepper))
    if len(stepper.most) + paths:
        yield Candidate(policy, best_prices(Lagrangian(survey, stepper.forward(policy), none), tol))
