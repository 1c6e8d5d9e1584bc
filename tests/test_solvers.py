"""Each kind of problem beyond the references: closed forms, combinations and hard scales."""

import numpy as np
import pytest
from reference import CASES, build, reintegrate, state

from epilib import Budget, ConvergenceError, InfeasibleError, InputError
from epilib._discretisation.stepper import Stepper
from epilib._methods import sweep

SIR = {
    "S": "6.45 - 0.003*S*I - (0.05 + u)*S",
    "I": "0.003*S*I - (0.15 + v)*I",
    "R": "(0.1 + v)*I + u*S - 0.05*R",
}
SEASONAL = {name: f.replace("0.003", "0.003*(1 + cos(t/2)/2)") for name, f in SIR.items()}
QUADRATIC = "I + 25*u^2 + 40*v^2"


def two_controls(equations=SIR, **changes):
    bounds, initial = {"u": (0, 0.9), "v": (0, 0.5)}, {"S": 89, "I": 40, "R": 0}
    given = {"initial": initial, "horizon": 30, "bounds": bounds, "running_cost": QUADRATIC}
    return state(equations, **given | changes)


def variant(name, **changes):
    return state(**CASES[name]["problem"] | changes)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_a_linear_quadratic_problem_has_its_closed_form(method):
    problem = state(
        {"x": "u"}, initial={"x": 1}, horizon=1, bounds={"u": (-5, 5)}, running_cost="x^2 + u^2"
    )
    solution = problem.solve(method)
    x = np.cosh(1 - solution.t) / np.cosh(1)
    assert solution.cost == pytest.approx(np.tanh(1), rel=1e-8)
    assert solution["x"] == pytest.approx(x, abs=1e-6)
    assert solution.adjoints["x"] == pytest.approx(2 * np.tanh(1 - solution.t) * x, abs=1e-6)


@pytest.mark.parametrize("method", ["sweep", "direct"])
@pytest.mark.parametrize(
    ("horizon", "best", "limit"),
    [((0.1, 9), 3, None), ((0.1, 2), 2, "upper"), ((4, 9), 4, "lower")],
)
def test_a_free_horizon_has_its_closed_form(method, horizon, best, limit):
    """Spending 3 evenly in the time T costs 9/T, and the time costs T."""
    problem = state(
        {"x": "u"},
        initial={"x": 0},
        horizon=horizon,
        bounds={"u": (0, 5)},
        running_cost="u^2",
        final_cost="t",
        budgets=[{"integrand": "u", "equals": 3}],
    )
    solution = problem.solve(method)
    assert solution.horizon == pytest.approx(best, rel=1e-5)
    assert solution.cost == pytest.approx(9 / best + best, rel=1e-6)
    assert solution.multipliers == pytest.approx([6 / best], rel=1e-4)
    assert solution.horizon_limit == limit
    assert ("limit" in repr(solution)) == (limit is not None)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_the_best_horizon_can_be_the_shortest_that_spends_the_budget(method):
    solution = build("free_horizon_budget_100").replace(parameters={"B": 10}).solve(method)
    full = solution.problem.simulate({"theta": 1}, horizon=solution.horizon)
    assert full.spent == pytest.approx([100], rel=1e-6)
    assert solution.cost == pytest.approx(full.cost, rel=1e-6)


@pytest.mark.parametrize("name", ["discrete_budget_50", "free_horizon_budget_50"])
def test_the_multiplier_is_the_price_of_one_more_unit(name):
    less, mid, more = (
        build(name).replace(budgets=[Budget("a*theta*S", equals=limit)]).solve()
        for limit in (49.9, 50, 50.1)
    )
    assert mid.multipliers == pytest.approx([(more.cost - less.cost) / 0.2], rel=1e-3)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_a_budget_that_is_not_reached_is_free(method):
    solution = two_controls(budgets=[{"integrand": "u*S", "at_most": 1e4}]).solve(method)
    assert solution.multipliers == pytest.approx([0], abs=1e-8)
    assert solution.cost == pytest.approx(two_controls().solve().cost, rel=1e-6)


def test_a_budget_just_inside_its_reach():
    problem = build("discrete_budget_50").replace(budgets=[Budget("a*theta*S", equals=57.15)])
    assert problem.solve().spent == pytest.approx([57.15], rel=1e-9)


def test_several_budgets_at_once():
    budgets = [{"integrand": "u*S", "equals": 60}, {"integrand": "v*I", "at_most": 20}]
    problem = two_controls(budgets=budgets)
    assert reintegrate(problem.solve())[0][1:] == pytest.approx([60, 20], rel=1e-6)
    with pytest.raises(InputError, match="several budgets.*direct"):
        problem.solve("sweep")


def test_a_budget_that_only_the_cap_puts_out_of_reach():
    problem = build("flatten_the_curve").replace(budgets=[Budget("u", at_most=1)])
    with pytest.raises(InfeasibleError, match="and the constraints") as raised:
        problem.solve()
    least = CASES["flatten_the_curve"]["expected"]["cost"]
    assert raised.value.reachable == pytest.approx((least, 50), rel=1e-3)


@pytest.mark.parametrize(
    ("cap", "why"), [("I <= 0.02", "No control"), ("I <= 0.005", "already broken")]
)
def test_a_cap_that_no_control_can_hold(cap, why):
    with pytest.raises(InfeasibleError, match=why):
        variant("flatten_the_curve", constraints=[cap], bounds={"u": (0, 0.2)}).solve()


BILLION = {
    "parameters": {"N": 1e9, "beta": 0.4, "sigma": 0.2, "gamma": 0.1, "w": 0.05},
    "initial": {"S": 1e9 - 10, "E": 0, "I": 10},
    "horizon": 365,
}
SMOOTH = {
    "coupled controls": lambda: two_controls(running_cost=QUADRATIC + " + 55*u*v"),
    "not quadratic": lambda: two_controls(running_cost="I + 250*u^4 + exp(5*v)"),
    "seasons and discounting": lambda: two_controls(
        SEASONAL, running_cost=f"({QUADRATIC})/exp(t/30)"
    ),
    "free horizon": lambda: two_controls(
        horizon=(1, 100), running_cost="1 + 25*u^2 + 40*v^2", final_cost="5*I"
    ),
    "pulses at both ends": lambda: variant("pulses", pulse_times=[0, 3.3, 20, 49], final_cost="S"),
    "pulses on a budget": lambda: variant(
        "pulses", budgets=[{"integrand": "theta*S", "at_most": 99}]
    ),
    "pulses and a free horizon": lambda: variant(
        "pulses", pulse_times=[0, 7], horizon=(7, 60), running_cost=0, final_cost="I + t/2"
    ),
    "a billion people": lambda: variant("country_scale", **BILLION),
    "loose bounds": lambda: variant("sis_treatment", bounds={"u": (-1e3, 1e3)}),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_sweep_and_direct_agree_with_each_other_and_with_scipy(name):
    sweep, direct = (
        SMOOTH[name]().solve("sweep", starts=1),
        SMOOTH[name]().solve("direct", starts=1),
    )
    assert sweep.cost == pytest.approx(direct.cost, rel=1e-6)
    assert reintegrate(sweep)[0] == pytest.approx([sweep.cost, *sweep.spent], rel=1e-6)


def test_harvesting_is_singular_at_half_the_capacity():
    problem = state(
        {"x": "x*(1 - x) - u*x"},
        initial={"x": 0.2},
        horizon=10,
        bounds={"u": (0, 1)},
        running_cost="-u*x",
    )
    solution = problem.solve()
    assert [arc.kind for arc in solution.arcs] == ["lower", "singular", "upper"]
    assert [arc.end for arc in solution.arcs] == pytest.approx([np.log(4), 8, 10], abs=1e-3)
    assert solution.at("u", [2, 5, 7.9]) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.filterwarnings("error")  # an unresolved junction comes with a warning
def test_a_long_winding_singular_arc():
    """No single cubic is a draft of it. It starts where x = 3 - 2t meets 2 + sin(t)."""
    problem = state(
        {"x": "u"},
        initial={"x": 3},
        horizon=20,
        bounds={"u": (-2, 2)},
        running_cost="(x - 2 - sin(t))^2",
    )
    solution, t = problem.solve(starts=1), np.linspace(1, 19, 50)
    assert [arc.kind for arc in solution.arcs] == ["lower", "singular"]
    assert 2 * solution.arcs[0].end + np.sin(solution.arcs[0].end) == pytest.approx(1, abs=1e-3)
    assert solution.at("u", t) == pytest.approx(np.cos(t), abs=1e-3)


def test_two_linear_controls_that_share_a_limit():
    solution = two_controls(running_cost="I + 5*u + 10*v", constraints=["u + v <= 0.4"]).solve(
        starts=1
    )
    assert (solution["u"] + solution["v"]).max() == pytest.approx(0.4, rel=1e-6)
    assert len(solution.arcs) <= 6
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)


def test_a_cap_that_the_control_reaches_only_indirectly():
    """Bryson and Denham's problem, whose least cost is 4/(9 l) for the cap l = 1/9."""
    problem = state(
        {"x": "y - 2", "y": "u"},
        initial={"x": 0, "y": 3},
        horizon=1,
        bounds={"u": (-20, 20)},
        running_cost="u^2/2",
        budgets=[{"integrand": "u", "equals": -2}, {"integrand": "y", "equals": 2}],
        constraints=["x <= 1/9"],
    )
    assert problem.solve(tol=1e-8).cost == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "cap"),
    [
        (lambda: variant("country_scale", running_cost="u^2", constraints=["I <= 2e6"]), 2e6),
        (lambda: variant("lockdown_budget", constraints=["I <= 0.06"]), 0.06),
        (
            lambda: variant("pulses", pulse_times=[0, 7], running_cost=0, constraints=["I <= 45"]),
            45,
        ),
        (
            lambda: variant(
                "flatten_the_curve",
                discrete=True,
                equations={
                    k: f"{k} + {f}" for k, f in build("flatten_the_curve").model.equations.items()
                },
            ),
            0.1,
        ),
    ],
    ids=["a country", "with a budget", "pulsed", "discrete"],
)
def test_a_cap_is_reached_and_holds(problem, cap):
    peak = reintegrate(problem().solve(starts=1))[1]["I"].max()
    assert cap * (1 - 1e-5) <= peak <= cap * (1 + 1.5e-6)


def test_a_lockdown_among_a_billion_people_is_one_block():
    problem = variant(
        "lockdown_budget",
        parameters={"beta": 0.5e-9, "gamma": 0.25},
        initial={"S": 1e9 - 100, "I": 100, "C": 0},
        horizon=200,
    )
    _, block, _ = problem.solve().arcs
    assert (block.kind, block.end - block.start) == ("upper", pytest.approx(20, abs=1e-4))


def test_a_control_that_never_pays_is_one_arc():
    solution = build("chemostat_bang_bang").replace(horizon=35).solve()
    assert [arc.kind for arc in solution.arcs] == ["lower"]
    assert not solution["P"].any()


def test_plain_relaxation_reaches_the_same_optimum_more_slowly():
    plain, fast = build("saturated").solve(relaxation=0.2), build("saturated").solve()
    assert plain.cost == pytest.approx(fast.cost, rel=1e-7)
    assert len(plain.history) > 2 * len(fast.history)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_running_out_of_iterations_keeps_the_last_iterate(method):
    with pytest.raises(ConvergenceError, match="max_iterations") as raised:
        build("saturated").solve(method, max_iterations=2)
    assert not raised.value.last.certificate.passed
    assert raised.value.last.cost > CASES["saturated"]["expected"]["cost"]


def test_auto_falls_back_where_the_sweep_fails(monkeypatch):
    monkeypatch.setattr(sweep.Iterate, "no_worse_than", lambda self, other: False)
    solution = build("saturated").solve()
    assert solution.method == "direct"
    assert solution.cost == pytest.approx(CASES["saturated"]["expected"]["cost"], rel=1e-6)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_a_mesh_that_is_too_coarse_is_refined(method):
    cost = build("saturated").solve(method, steps=8).cost
    assert cost == pytest.approx(CASES["saturated"]["expected"]["cost"], rel=1e-6)


def test_fixed_doses_that_overdraw_a_compartment_bring_a_warning():
    problem = state(
        {"S": "-0.003*S*I - u", "I": "0.003*S*I - 0.1*I"},
        initial={"S": 89, "I": 10},
        horizon=50,
        bounds={"u": (0, 10)},
        running_cost="I + u^2/100",
    )
    with pytest.warns(UserWarning, match="S goes negative") as caught:
        problem.solve()
    assert caught[0].filename == __file__
    assert problem.replace(constraints=["S >= 0"]).solve()["S"].min() > -1e-3


def test_the_solvers_print_nothing(capfd):
    build("exact_singular_arc").solve()
    assert capfd.readouterr() == ("", "")


def test_junctions_that_cannot_be_resolved_bring_a_warning():
    problem = variant("country_scale", running_cost="u", constraints=["I <= 2e6"], horizon=300)
    with pytest.warns(UserWarning, match="junctions were not resolved") as caught:
        solution = problem.solve(tol=1e-3, starts=1)
    assert caught[0].filename == __file__
    assert solution.certificate.passed


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_the_corner_where_a_control_leaves_its_bound_is_sharp(method):
    problem = state(
        {"I": "I/10 - u"},
        initial={"I": 100},
        horizon=20,
        bounds={"u": (0, 8)},
        running_cost="I + 5*u^2/2",
    )
    solution = problem.solve(method)
    exact = np.minimum(8, 2 * np.expm1((20 - solution.t) / 10))
    assert solution["u"] == pytest.approx(exact, abs=8e-3)


def country(**changes):
    infections = "0.5*(1 - v)*S*I/6.7e7"
    equations = {
        "S": f"-{infections} - u*S + R/100",
        "I": f"{infections} - 0.2*I",
        "R": "0.2*I + u*S - R/100",
    }
    given = {
        "initial": {"S": 6.7e7, "I": 1000, "R": 0},
        "horizon": 120,
        "bounds": {"u": (0, 0.02), "v": (0, 0.7)},
        "running_cost": "I/6.7e7 + 100*u^2 + 0.2*v^2",
    }
    return state(equations, **given | changes)


def test_a_cap_on_daily_doses_that_only_a_finer_mesh_breaks():
    solution = country(constraints=["u*S <= 3e5"]).solve()
    assert (solution["u"] * solution["S"]).max() == pytest.approx(3e5, rel=1e-6)


def test_a_moving_cap_far_out_of_reach_is_called_infeasible():
    with pytest.raises(InfeasibleError, match="No control within the bounds can hold"):
        country(constraints=["R >= 1e6*t"]).solve()


@pytest.mark.parametrize("call", ["solve", "simulate"])
def test_a_cost_that_is_not_finite_at_the_start_is_not_chased_on_finer_meshes(call, monkeypatch):
    sizes, forward = [], Stepper.forward
    monkeypatch.setattr(Stepper, "forward", lambda s, p: sizes.append(len(p)) or forward(s, p))
    with pytest.raises(ConvergenceError, match="near t = 0: its cost"):
        getattr(country(running_cost="I/R + u^2 + v^2"), call)()
    assert max(sizes) < 1000


def test_a_control_given_as_a_formula_is_told_to_be_a_function():
    with pytest.raises(InputError, match="lambda t"):
        country().simulate({"u": "0.1*t"})


@pytest.mark.parametrize("room", [1e-14, 1e-10, 1e-7])
def test_a_horizon_whose_limits_differ_by_rounding_is_as_good_as_fixed(room):
    """With so little room for an unknown, IPOPT would crash the interpreter."""
    given = {"initial": {"x": 1}, "bounds": {"u": (-1, 1)}, "running_cost": "x^2 + u^2"}
    solution = state({"x": "u"}, horizon=(50, 50 + room), **given).solve("direct", starts=1)
    assert solution.cost == pytest.approx(1, rel=1e-6)
