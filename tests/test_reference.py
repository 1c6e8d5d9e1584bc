"""Problems with known optima, each solved with a plain ``solve()``."""

from functools import cache

import numpy as np
import pytest
from reference import CASES, build, reintegrate

from epilib import Budget, InfeasibleError, InputError

DIRECT_ONLY = {
    "chemostat_bang_bang",
    "chemostat_singular",
    "exact_singular_arc",
    "flatten_the_curve",
    "lockdown_budget",
}


@cache
def solved(name):
    return build(name).solve()


def assert_expected(name, solution):
    expected = CASES[name]["expected"]
    assert solution.certificate.passed
    assert solution.cost == pytest.approx(expected["cost"], rel=expected["cost_rtol"])
    if "horizon" in expected:
        assert solution.horizon == pytest.approx(expected["horizon"], abs=1e-3)
    if "pulses" in expected:
        assert solution["theta"] == pytest.approx(expected["pulses"], abs=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_the_known_optimum(name):
    assert_expected(name, solved(name))


def along_caps(solution):
    """Times to start afresh: a long step of SciPy's can misjudge the control's slight corners."""
    ridden = [arc for arc in solution.arcs if arc.kind == "boundary"]
    return [t for t in solution.t for arc in ridden if arc.start < t < arc.end]


@pytest.mark.parametrize("name", CASES)
def test_scipy_finds_the_same_cost_and_spending(name):
    solution = solved(name)
    totals, _ = reintegrate(solution, breaks=along_caps(solution))
    assert totals == pytest.approx([solution.cost, *solution.spent], rel=1e-7)
    for budget, spent in zip(solution.problem.budgets, totals[1:], strict=True):
        assert spent == pytest.approx(budget.limit, rel=2e-7)


@pytest.mark.parametrize("name", sorted(set(CASES) - DIRECT_ONLY))
def test_sweep_and_direct_agree(name):
    sweep, direct = build(name).solve("sweep"), build(name).solve("direct")
    assert (sweep.method, direct.method) == ("sweep", "direct")
    assert_expected(name, sweep)
    assert_expected(name, direct)
    assert sweep.multipliers == pytest.approx(direct.multipliers, rel=1e-4)
    (control,) = sweep.problem.model.controls
    difference = np.abs(sweep[control] - direct[control])
    assert difference.mean() <= 1e-3 * sweep[control].max()


@pytest.mark.parametrize("name", sorted(DIRECT_ONLY))
def test_the_sweep_names_the_method_that_can(name):
    with pytest.raises(InputError, match="method='direct'"):
        build(name).solve("sweep")


@pytest.mark.parametrize(
    ("name", "kinds", "junctions", "tolerance"),
    [
        ("chemostat_bang_bang", ["upper", "lower"], [41.9], 0.05),
        ("chemostat_singular", ["upper", "singular", "lower"], [270.7, 334.5], 0.1),
        ("lockdown_budget", ["lower", "upper", "lower"], [14.180, 34.180], 1e-3),
        ("exact_singular_arc", ["lower", "singular", "upper"], [1, 1.5], 1e-4),
    ],
)
def test_junctions(name, kinds, junctions, tolerance):
    arcs = solved(name).arcs
    assert [arc.kind for arc in arcs] == kinds
    assert [arc.end for arc in arcs[:-1]] == pytest.approx(junctions, abs=tolerance)


def test_the_singular_dose_falls_without_chatter():
    solution = solved("chemostat_singular")
    arc = solution.arcs[1]
    dose = solution.at("P", np.linspace(arc.start, arc.end, 2000)[:-1])
    assert (np.diff(dose) < 0).all()
    assert dose[[0, -1]] == pytest.approx([0.69, 0.48], abs=0.01)


def test_the_cap_is_ridden_until_herd_immunity_and_holds_between_the_nodes():
    solution = solved("flatten_the_curve")
    assert [arc.kind for arc in solution.arcs] == ["lower", "boundary", "lower"]
    arc = solution.arcs[1]
    t = np.linspace(arc.start, arc.end, 500)[:-1]
    assert solution.at("u", t) == pytest.approx(1 - 0.5 / solution.at("S", t), abs=1e-5)
    assert solution.at("S", arc.end) == pytest.approx(0.5, abs=1e-4)
    assert reintegrate(solution)[1]["I"].max() <= 0.1 * (1 + 1e-6)


@pytest.mark.parametrize(("name", "u"), [("sis_treatment", 4.6316), ("seir_vaccination", 0.19002)])
def test_the_first_value_of_the_control(name, u):
    assert solved(name)["u"][0] == pytest.approx(u, rel=3e-5)


@pytest.mark.parametrize(
    ("name", "asked", "most"),
    [("discrete_budget_50", 110, 57.1524), ("free_horizon_budget_50", 3026, 188.727)],
)
@pytest.mark.parametrize("method", ["auto", "sweep", "direct"])
def test_the_papers_budgets_cannot_be_spent(name, asked, most, method):
    problem = build(name).replace(budgets=[Budget("a*theta*S", equals=asked)])
    with pytest.raises(InfeasibleError, match=f"0 to {most}") as raised:
        problem.solve(method)
    assert raised.value.reachable == pytest.approx((0, most), rel=3e-6, abs=1e-9)
