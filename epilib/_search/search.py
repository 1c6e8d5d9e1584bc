"""Many cheap descents, a full solve from each distinct optimum, and the cheapest that passes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise

import numpy as np

from .._discretisation.accuracy import resolve
from .._discretisation.policy import Policy
from .._methods.candidate import Options
from .._methods.certificate import Inspection
from .._methods.descent import Rough, descend, slopes_down
from .._methods.heights import Heights
from .._methods.survey import FIRST_MESH, ROUGH, Survey
from .._methods.sweep import obstacle
from ..errors import ConvergenceError, InputError
from .local import Answer, polish
from .starts import RANDOM, reassigned, retimed, starts, usual

_GUESS_MESH = 4 * FIRST_MESH  # steps, which keep the shape of a policy that comes from elsewhere
_RIVAL = 0.05  # a rough optimum this near in cost to the best may yet beat it
_SOLVES = 4  # local solves, after which only a rival gets another, up to as many again
_WORK = 30_000  # the same in iterations times steps, which are a second or two
_LARGE = 3000  # steps in all the rough optima: a search so dear does without its random starts
_LEVEL = 0.01  # and without any more, if its many rough optima all lie so near in cost
_RUGGED = 3  # optima of different costs: two are usual, to suppress an epidemic or to live with it
#: Random starts if there are so many, and after each, starts from the best with its timing changed.
#: Together they take about as long as the solves did.
_FURTHER, _RETIMINGS = 10, 3
_REASSIGNMENTS = 4  # rounds, each of which takes up or drops one control, and only while that pays
_ALIKE = 0.02  # two answers of one cost are the same if their controls are this near
_TIMES = (np.arange(256) + 0.5) / 256  # of the horizon: where they are compared


class Search:
    """``answers`` are those that passed, cheapest first; ``failures`` the others, as they came."""

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey, self.options = survey, options
        self._methods = methods(self.survey, options.method)
        self.roughs: list[Rough] = []
        self.answers: list[Answer] = []
        self.failures: list[Answer] = []
        self.cut_short = False
        self._finished = 0  # of the roughs
        self._guesses: list[Policy] = []
        self._work: list[int] = []  # of each local solve

    def explore(self, guesses: Sequence[Policy] = ()) -> None:
        """Descend from the guesses and from the usual starts, in at most half of the time."""
        wanted = self.options.starts or len(guesses) + usual(self.survey)
        policies = chain(map(self._adopt, guesses), starts(self.survey))
        if wanted == 1 and self._methods[0] == "sweep":  # which goes downhill by itself
            self._solve(start := next(policies), self.options, only="sweep")
            if self.answers or self.options.relaxation:
                return
            policies = chain([start])
        self._guesses += guesses if wanted > 1 else ()
        options = self.options.halved()
        for left, start in zip(range(wanted, 0, -1), policies, strict=False):
            if (left <= RANDOM or self._level) and self._dear and not options.starts:
                break
            if not self._descend_in_time([start], options):
                return
        if self._thorough and len(self.survey.rest) > 1:
            self._reassign(options)

    def offer(self, guess: Policy) -> bool:
        """Try one more policy. Did it lead to a cheaper answer?"""
        before, self._work = self.answers[:1], []
        self._guesses.append(guess)
        self._descend(self._adopt(guess), self.options)
        self.finish()
        return bool(self.answers) and not any(self.answers[0] is best for best in before)

    def finish(self) -> None:
        """Solve in full from each distinct rough optimum, and from a guess that is still ahead."""
        first = not self._finished
        self._solve_waiting()
        if first and self._thorough and self._rugged:
            self._look_further()
            self._solve_waiting()

    def _solve_waiting(self) -> None:
        done, waiting = self.roughs[: self._finished], self.roughs[self._finished :]
        for rough in sorted(waiting, key=_standing):
            if options := self._effort_for(rough, done):
                self._solve(rough.policy, options)
            done.append(rough)
        for guess in filter(self._beats_the_best, self._guesses):
            self._solve(self._adopt(guess, max(len(guess), _GUESS_MESH)), self.options)
        if not (self.answers or self.failures):
            self._solve(next(starts(self.survey)), self.options)
        self._finished, self._guesses = len(self.roughs), []

    @property
    def feasible(self) -> bool:
        """Whether any policy so far has kept all the limits, at least roughly."""
        return bool(self.answers) or any(rough.feasible for rough in self.roughs)

    @property
    def _thorough(self) -> bool:
        """Whether starts may be added to those that were asked for."""
        return (self.options.starts or np.inf) > usual(self.survey)

    @property
    def _dear(self) -> bool:
        return sum(len(rough.run.q) for rough in self.roughs) > _LARGE

    @property
    def _level(self) -> bool:
        """Whether the descents have only ended at many places on one plain."""
        costs = [rough.cost for rough in self.roughs if rough.feasible]
        return len(costs) > _RUGGED and np.ptp(costs) < _LEVEL * np.abs(costs).min()

    @property
    def _rugged(self) -> bool:
        """Whether several optima have shown, as in the timing of pulses, and more come cheaply."""
        steps = [b.found.cost - a.found.cost > a.found.slack for a, b in pairwise(self.answers)]
        cheap = not self._dear and max(self._work, default=0) <= _WORK
        return cheap and 1 + sum(steps) >= _RUGGED

    @property
    def _leader(self) -> Rough:
        return min(self.roughs, key=_standing)

    def _reassign(self, options: Options) -> None:
        """With several optima, the question may be which controls to use: which towns to serve."""
        cost = max((rough.cost for rough in self.roughs if rough.feasible), default=-np.inf)
        for _ in range(_REASSIGNMENTS if self.roughs else 0):
            before, cost = cost, self._leader.cost
            if self._dear or cost > before - ROUGH * abs(cost):
                break
            if not self._descend_in_time(reassigned(self.survey, self._leader.policy), options):
                break

    def _look_further(self) -> None:
        random, options, self._work = np.random.default_rng(0), self.options.halved(), []
        first = self.options.starts or usual(self.survey)
        for fresh in islice(starts(self.survey), first, first + _FURTHER):
            changed = (retimed(self._leader.policy, random) for _ in range(_RETIMINGS))
            if not self._descend_in_time(chain([fresh], changed), options):
                break

    def _descend_in_time(self, policies: Iterable[Policy], options: Options) -> bool:
        """From each in turn. Is there time for more?"""
        for policy in policies:
            self._descend(policy, options)
            if options.seconds < 0:
                self.cut_short = True
                return False
        return True

    def _adopt(self, policy: Policy, steps: int = _GUESS_MESH) -> Policy:
        """A policy from elsewhere, on a mesh of this problem and within its bounds."""
        stepper, timeline = self.survey.stepper, self.survey.timeline
        horizon = min(max(policy.horizon, timeline.shortest), timeline.longest)
        policy = policy.onto(timeline.first(timeline.clear(horizon), steps).mesh)
        return policy.with_control(policy.u.clip(stepper.low, stepper.high))

    def _descend(self, start: Policy, options: Options) -> None:
        with suppress(ConvergenceError):  # a start on which the model blows up leads nowhere
            if rough := descend(self.survey, start, options, self.roughs):
                self.roughs.append(rough)

    def _effort_for(self, rough: Rough, done: list[Rough]) -> Options | None:
        """The options for a full solve from a rough optimum; ``None`` if it is not worth one."""
        options, solved = self.options, self.answers or self.failures
        if solved and options.seconds < 0:
            self.cut_short = True
            return None
        if not self.answers and all(answer.found.candidate.failure for answer in solved):
            # Those that failed may lie in a valley that only nearly keeps the limits.
            nearer = all(other.missed > max(ROUGH, rough.missed) for other in done)
            return options if len(self._work) < _SOLVES or nearer and rough.feasible else None
        scale = solved[0].found.scale
        least = min(other.cost for other in self.roughs if other.feasible or other is rough)
        rival = rough.cost < least + _RIVAL * scale
        spent = max(len(self._work) / _SOLVES, sum(self._work) / _WORK)
        if not rough.feasible or spent >= 1 + rival:
            return None
        lower = [other for other in done if other.cost <= rough.cost + ROUGH * scale]
        if any(slopes_down(self.survey, rough, other) for other in lower):
            return None
        return options if rival or not self.answers else options.brisk()

    def _beats_the_best(self, guess: Policy) -> bool:
        """Whether a guess nearly keeps the limits, and is cheaper as it stands than any answer."""
        survey, near = self.survey, self._adopt(guess)
        exact = guess.onto(near.cut(guess.mesh.t).mesh) if guess.continuous else near
        exact = exact.with_control(exact.u.clip(survey.stepper.low, survey.stepper.high))
        try:
            run = resolve(survey.pair(exact), self.options.tol).fine
        except ConvergenceError:
            return False
        cheaper = all(survey.stepper.cost(run) < a.found.cost - a.found.slack for a in self.answers)
        return cheaper and Heights(survey, run).missed <= self.options.tol

    def _solve(self, start: Policy, options: Options, only: str = "") -> None:
        """By each method in turn, until one converges and passes; or else by the last to pass."""
        unconverged, best = None, self.answers[0].found.cost if self.answers else np.inf
        for method in [only] if only else self._methods:
            try:
                answer = polish(self.survey, start, method, options, best)
            except ConvergenceError:
                continue
            self._work.append(len(answer.history) * len(answer.found.policy))
            candidate = answer.found.candidate
            last = candidate.method == self._methods[-1]
            if answer.passed and (last or not candidate.failure):
                return self._keep(answer)
            if answer.passed:
                unconverged = answer
            elif last and not unconverged:
                return self.failures.append(answer)
        if unconverged and not only:
            self._keep(unconverged)

    def _keep(self, answer: Answer) -> None:
        """Of two answers that cost the same, the earlier stays ahead, on every processor."""
        place = sum(a.found.cost <= answer.found.cost + answer.found.slack for a in self.answers)
        if not any(_same(answer.found, other.found) for other in self.answers[:place]):
            dearer = [a for a in self.answers[place:] if not _same(answer.found, a.found)]
            self.answers[place:] = [answer, *dearer]


def methods(survey: Survey, method: str) -> list[str]:
    """Those to try, in order."""
    hindrance = obstacle(survey)
    if method == "sweep" and hindrance:
        raise InputError(f"The sweep cannot handle {hindrance}. Use method='direct'.")
    if method != "auto":
        return [method]
    return ["direct"] if hindrance else ["sweep", "direct"]


def _standing(rough: Rough) -> tuple[float, float]:
    return 0 if rough.feasible else rough.missed, rough.cost


def _same(a: Inspection, b: Inspection) -> bool:
    """Whether two answers are one optimum. Blurred ones may differ in where they chatter."""
    blur = sum(found.blur.sum() for found in (a, b) if found.candidate.cells is not None)
    if blur or abs(a.cost - b.cost) > ROUGH * a.scale:
        return abs(a.cost - b.cost) <= blur * a.scale + a.slack
    first, second = (
        policy.control(*policy.mesh.locate(_TIMES * policy.horizon))
        if policy.continuous
        else policy.u[policy.acts, 0]
        for policy in (a.policy, b.policy)
    )
    size = np.abs(first).sum() + ROUGH * len(first) * np.ptp(a.survey.reach, axis=0).sum()
    together = abs(a.policy.horizon - b.policy.horizon) <= _ALIKE * a.policy.horizon
    return together and np.abs(first - second).sum() <= _ALIKE * size
