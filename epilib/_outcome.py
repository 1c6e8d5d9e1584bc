"""What a search or a simulation comes to: a `Solution` with any warnings, or an error."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._discretisation.accuracy import STATES, Pair
from ._methods.candidate import OUT_OF_TIME, TOLERANCE, Candidate, Prices
from ._methods.certificate import Inspection
from ._search.local import Answer
from ._search.search import Search
from .errors import ConvergenceError
from .solution import Solution

_CALLER = 3  # frames up from here, through a method of Problem, to the user's own line
_ROUNDING = 1e-12  # of the largest state: a smaller one may be this far below 0
_CLEARLY = 100  # times what the certificate can tell: a policy this much cheaper is worth a warning


def best(problem: Any, search: Search) -> Solution:
    with np.errstate(all="ignore"):
        if not search.answers:
            raise _failure(problem, search)
        answer, *others = search.answers
        doubts = [*_doubts(search, answer), *_negatives(answer.found.pair, certified=True)]
        solution = Solution._of(problem, answer, others)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=_CALLER)
    return solution


def simulated(problem: Any, pair: Pair) -> Solution:
    for doubt in _negatives(pair):
        warnings.warn(doubt, stacklevel=_CALLER)
    return Solution(problem, pair, Candidate(pair.policy, Prices.none(pair.stepper)))


def _doubts(search: Search, answer: Answer) -> Iterator[str]:
    found, task = answer.found, answer.found.stepper.task
    if (cells := found.candidate.cells) is not None:
        yield (
            "The control passes its certificate, but its junctions were not resolved. It is made "
            f"of {len(cells)} straight pieces, switches only between them, and may chatter. "
            "To first order, switching within the pieces could gain "
            f"{max(found.blur.sum(), found.tol):.0e} of the cost."
        )
    if search.cut_short:
        yield "The search reached its time_limit. This is the best certified answer so far."
    if rivals := [a.found for a in search.failures if _beats(a.found, found)]:
        rival = min(rivals, key=lambda each: each.cost)
        yield (
            f"This {'is' if rival.admissible else 'may be'} only a local optimum: a policy that "
            f"did not pass its certificate (it fails on: {', '.join(rival.certificate.failures)}) "
            f"reaches {-rival.cost if task.maximize else rival.cost:.6g}. Try a looser tol."
        )
    if task.shortest == 0 and search.survey.timeline.limit(found.policy.horizon) == "lower":
        yield (
            f"The free horizon has collapsed to 0: horizon=(0, {task.longest:g}) lets the solver "
            f"choose when to stop, and stopping at once is best. For a fixed horizon, write "
            f"horizon={task.longest:g}. To keep it free, add a final cost or a final constraint."
        )


def _beats(failed: Inspection, found: Inspection) -> bool:
    """Whether it is cheaper by more than its miss of the limits could explain."""
    stake = max(failed.point.stake, found.point.stake)
    return found.cost - failed.cost > _CLEARLY * (found.slack + failed.missed * stake)


def _negatives(pair: Pair, certified: bool = False) -> Iterator[str]:
    """A certificate has judged each state that has a floor of its own."""
    system, rows = pair.stepper.task.system, pair.stepper.rows
    floors = [-path for path, top in zip(rows.paths, rows.ceilings, strict=True) if top <= 0]
    x, t = pair.fine.x, pair.fine.policy.mesh.t
    margin = STATES * TOLERANCE * np.abs(x).max(axis=0) + _ROUNDING * np.abs(x).max()
    negative = (x < -margin) & (x[0] >= 0)
    for k in np.flatnonzero(negative.any(axis=0)):
        if system.symbols[name := system.states[k]] in floors and certified:
            continue
        yield (
            f"{name} goes negative near t = {t[negative[:, k].argmax()]:.3g}, down to "
            f"{x[:, k].min():.3g}. If it counts people, make its outflows vanish with it, or add "
            f"the constraint '{name} >= 0'."
        )


def _failure(problem: Any, search: Search) -> ConvergenceError:
    if not search.failures and search.options.seconds < 0:
        return ConvergenceError(f"No answer was found: {OUT_OF_TIME}. Raise time_limit.")
    if not search.failures:
        return ConvergenceError(
            "The model blows up on the way from every start. Check its signs, or narrow the bounds."
        )
    last = min(search.failures, key=lambda answer: answer.found.badness)
    found, method = last.found, last.found.candidate.method
    reason = found.candidate.failure or "refining the mesh did not help"
    if found.survey.torn or found.leaps.sum() > found.tol:
        reason += (
            ". The Hamiltonian has two valleys in the controls, and if ever faster switching "
            "between them keeps gaining, there is no minimum (decision_times cures that)"
        )
    elif not found.candidate.failure and found.survey.linear.any():
        reason += (
            ", as happens when a control switches infinitely often, or has so wide a bound that it "
            "acts in blows (a small quadratic cost on it cures that)"
        )
    return ConvergenceError(
        f"The {'sweep' if method == 'sweep' else 'direct method'} did not converge: {reason}. "
        f"Its last iterate (this error's .last) fails on: {', '.join(found.certificate.failures)}. "
        f"{_mend(search, method)}.",
        Solution._of(problem, last),
    )


def _mend(search: Search, method: str) -> str:
    survey, options = search.survey, search.options
    if options.seconds < 0:
        return "Raise time_limit"
    first = "Try method='direct'" if options.method == "sweep" else "Check the model and its bounds"
    if (roots := survey.steep & ~survey.linear).any():
        name = survey.stepper.task.system.controls[roots.argmax()]
        first = (
            f"The model has an infinite slope at a bound of {name!r}, as a root does. Make the "
            "root the control (an effect sqrt(u) that costs u is an effect v that costs v^2)"
        )
    return f"{first}, or change {'relaxation, ' * (method == 'sweep')}steps, max_iterations or tol"
