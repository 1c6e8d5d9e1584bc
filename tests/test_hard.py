"""The hard problems, and those stated with the additions, each solved with a plain ``solve()``."""

from functools import cache

import numpy as np
import pytest
from reference import HARD, STATEMENTS, build, reintegrate

CASES = HARD | STATEMENTS
STIFF = {"hiv_within_host", "algae"}

pytestmark = pytest.mark.filterwarnings("ignore:The control passes its certificate")


@cache
def solved(name):
    return build(name).solve()


@cache
def by_scipy(name):
    return reintegrate(solved(name), stiff=name in STIFF)


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_as_good_as_the_best_known(name):
    """A better one counts too, since SciPy prices it and holds it to its limits below."""
    solution, expected = solved(name), CASES[name]["expected"]
    loss = (solution.cost - expected["cost"]) * (-1 if solution.problem.maximize else 1)
    assert solution.certificate.passed
    assert loss <= expected["cost_rtol"] * abs(expected["cost"])


@pytest.mark.parametrize("name", CASES)
def test_certify_and_simulate_agree_with_solve(name):
    solution, problem = solved(name), build(name)
    assert problem.certify(solution).failures == []
    assert problem.simulate(solution).cost == pytest.approx(solution.cost, rel=2e-7)


@pytest.mark.parametrize("name", CASES)
def test_scipy_finds_the_same_cost_within_the_bounds_and_budgets(name):
    solution, (totals, _) = solved(name), by_scipy(name)
    assert totals == pytest.approx([solution.cost, *solution.spent], rel=1e-6)
    for budget, spent in zip(solution.problem.budgets, totals[1:], strict=True):
        assert spent <= budget.at_most * (1 + 1e-6)
    for control, (low, high) in solution.problem.bounds.items():
        assert low - 1e-9 <= solution[control].min() <= solution[control].max() <= high + 1e-9


def test_scipy_finds_the_cap_and_the_targets_met():
    path = by_scipy("sidarthe_cap")[1]
    assert sum(path[name] for name in "IDART").max() == pytest.approx(0.33, rel=2e-6)
    assert by_scipy("one_cut")[1]["I"][-1] == pytest.approx(50, rel=2e-6)
    assert by_scipy("herd_target")[1]["R"][-1] == pytest.approx(0.8, rel=2e-6)


@pytest.mark.parametrize(("name", "cost"), [("eradicate", 75.19), ("suppress", 7.271)])
def test_living_with_the_disease_is_an_alternative(name, cost):
    assert pytest.approx(cost, rel=2e-4) in [other.cost for other in solved(name).alternatives]


def test_one_twin_town_gets_the_whole_stock():
    solution = solved("twin_towns")
    doses = [np.trapezoid(solution[f"u{k}"] * solution[f"S{k}"], solution.t) for k in (1, 2)]
    assert min(doses) < 1e-4 * max(doses)


def test_fortnightly_rules_change_only_each_fortnight():
    u = solved("fortnightly").at("u", 14 * np.arange(10)[:, None] + [0, 0.1, 7, 13.999])
    assert np.ptp(u, axis=1).max() == 0
    assert len(set(u[:, 0])) > 5


def test_a_stiff_optimum_that_swings_is_followed_along_its_flat_valley():
    """At twice the price, the virus is let rebound, and when or how often hardly matters."""
    problem = build("hiv_within_host").replace(running_cost="V/1e6 + 2*u^2", horizon=350)
    solution = problem.solve(starts=1)
    assert reintegrate(solution, stiff=True)[0] == pytest.approx([solution.cost], rel=1e-6)
    assert solution["V"][solution.t < 300].max() > 1e6
    assert solution.cost < 322.862  # that of a certified optimum with two rebounds
