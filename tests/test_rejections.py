"""For each check of the certificate, a wrong answer that only it rejects."""

import numpy as np
import pytest
from reference import HARD, state

from epilib import Budget
from epilib._discretisation.stepper import Stepper
from epilib._methods.candidate import TOLERANCE, Candidate, Prices
from epilib._methods.certificate import Inspection
from epilib._methods.survey import Survey

TIMES = {
    "continuous": {},
    "discrete": {"equations": {"x": "x + u"}, "discrete": True},
    "pulsed": {"equations": {"x": "0"}, "jumps": {"x": "x + u"}, "pulse_times": [0, 1, 2, 3]},
}
in_every_time = pytest.mark.parametrize("time", TIMES)


def walk(time="continuous", effort="1 + (u - 1)^2", **changes):
    """x' = u from 10, for four units of time. With no limits, u = 1 is best."""
    given = {"equations": {"x": "u"}, "initial": {"x": 10}, "horizon": 4, "bounds": {"u": (-2, 2)}}
    given["pulse_cost" if time == "pulsed" else "running_cost"] = effort
    return state(**given | TIMES[time] | changes)


def inspected(problem, control, steps=2, eta=(), **candidate):
    """The certificate of a constant control, on a mesh and with multipliers of our choosing."""
    survey = Survey(Stepper(problem._task))
    policy = survey.timeline.first(problem.horizon, steps).with_control(control)
    prices = Prices(np.array(eta, float))
    return Inspection(survey, Candidate(policy, prices, **candidate), TOLERANCE).certificate


@pytest.mark.parametrize(
    ("check", "changes"),
    [("cost", {"effort": "2 + cos(x) + u^2"}), ("states", {"effort": "1 + u^2"})],
)
def test_a_coarse_mesh(check, changes):
    problem = walk(equations={"x": "1" if check == "cost" else "-x"}, **changes)
    assert inspected(problem, 0, steps=4).failures == [check]
    assert inspected(problem, 0, steps=400).passed


@in_every_time
@pytest.mark.parametrize(
    ("check", "limit"),
    [
        ("bounds", {"bounds": {"u": (0, 0.999)}}),
        ("bounds", {"bounds": {"u": (1.001, None)}}),
        ("budgets", {"budgets": [{"integrand": "u", "at_most": 3.999}]}),
        ("budgets", {"budgets": [{"integrand": "u", "at_least": 4.001}]}),
        ("final constraints", {"final_constraints": ["x <= 13.999"]}),
        ("final constraints", {"final_constraints": ["x == 14.001"]}),
        ("constraints", {"constraints": ["x <= 13.999"]}),
    ],
)
def test_the_free_optimum_breaks_a_limit(check, limit, time):
    assert walk(time, **limit).certify({"u": 1}).failures == [check]


@in_every_time
def test_a_control_that_changes_between_its_decisions(time):
    problem = walk(time, effort="1 + (u - t/4)^2", decision_times={"u": [0]})
    assert problem.certify({"u": lambda t: t / 4}).failures == ["decision times"]


@in_every_time
def test_a_control_that_is_feasible_and_not_the_best(time):
    assert walk(time).certify({"u": 0.99}).failures == ["maximum principle"]


@in_every_time
def test_a_price_on_a_budget_that_has_room(time):
    """u = 1/2 is stationary at a price of 1, which is fair only if it spends the whole budget."""
    assert inspected(walk(time, budgets=[{"integrand": "u", "at_most": 2}]), 0.5, eta=[1]).passed
    roomy = walk(time, budgets=[{"integrand": "u", "at_most": 3}])
    assert inspected(roomy, 0.5, eta=[1]).failures == ["complementarity"]
    assert not roomy.certify({"u": 0.5}).passed


@in_every_time
@pytest.mark.parametrize(
    ("total", "pressed", "idle"), [(6, "at_least", "at_most"), (2, "at_most", "at_least")]
)
def test_a_budget_whose_multiplier_has_the_wrong_sign(total, pressed, idle, time):
    """Spending exactly the limit is stationary, but one of the two inequalities lets it go."""
    exact = walk(time, budgets=[{"integrand": "u", "equals": total}]).solve(starts=1)
    assert exact.problem.replace(budgets=[Budget("u", **{pressed: total})]).certify(exact).passed
    wrong = exact.problem.replace(budgets=[Budget("u", **{idle: total})])
    assert wrong.certify(exact).failures == ["maximum principle"]


@in_every_time
def test_a_target_whose_multiplier_has_the_wrong_sign(time):
    exact = walk(time, final_constraints=["x == 16"]).solve(starts=1)
    assert exact.problem.replace(final_constraints=["x >= 16"]).certify(exact).passed
    wrong = exact.problem.replace(final_constraints=["x <= 16"])
    assert wrong.certify(exact).failures == ["maximum principle"]


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_riding_a_cap_that_it_pays_to_leave(time):
    """With u = 0 the state is on its limit throughout, so that every step is along it."""
    assert walk(time, constraints=["x <= 10"]).certify({"u": 0}).passed
    assert walk(time, constraints=["x >= 10"]).certify({"u": 0}).failures == ["maximum principle"]


def test_holding_a_cap_by_the_wrong_mix_of_controls():
    problem = walk(
        equations={"x": "1 - u - v"},
        bounds={"u": (0, 1), "v": (0, 1)},
        effort="u^2 + 3*v^2",
        constraints=["x <= 10"],
    )
    assert problem.certify({"u": 0.75, "v": 0.25}).passed
    assert problem.certify({"u": 0.7, "v": 0.3}).failures == ["maximum principle"]


@in_every_time
def test_a_policy_that_ignores_the_price_of_its_peak(time):
    problem = walk(time, peak_cost="x")
    assert problem.certify({"u": 0.5}).passed
    assert problem.certify({"u": 1}).failures == ["maximum principle"]


@in_every_time
def test_a_peak_that_is_higher_somewhere_else_than_where_it_is_priced(time):
    solution = walk(time, peak_cost="x").solve(starts=1)
    earlier = solution.problem.replace(peak_cost="x + 5*step(1.5 - t)")
    assert earlier.certify(solution).failures == ["peak"]


@pytest.mark.parametrize(
    ("limits", "horizon", "failures"),
    [
        ((1, 5), 3, []),
        ((1, 5), 3.01, ["horizon"]),
        ((1, 2), 2, []),
        ((1, 2), 1, ["horizon"]),
        ((4, 5), 4, []),
        ((4, 5), 5, ["horizon"]),
    ],
)
def test_a_horizon_at_a_limit_must_press_on_it(limits, horizon, failures):
    """The cost falls until T = 3, and rises after it."""
    problem = walk(effort="(u - 1)^2", final_cost="1 + (t - 3)^2", horizon=limits)
    assert problem.certify({"u": 1}, horizon=horizon).failures == failures


def test_cells_too_wide_for_the_switch_within_them():
    """Among constants, every u is as good; a switch at t = 2 would gain 8."""
    problem = walk(effort="10 + (t - 2)*u")
    assert inspected(problem, 0, cells=np.zeros(1)).failures == ["sharpness"]


def hill(time="continuous", **changes):
    """u = 0 is stationary. A constant u costs (1/2 - 4)*4u^2, so that a bound is best."""
    given = {"effort": "u^2/2", "final_cost": "-(x - 10)^2", "bounds": {"u": (-1, 1)}}
    return walk(time, **given | changes)


def assert_a_saddle(problem, policy, cost):
    assert problem.certify(policy).failures == ["second order"]
    solution = problem.solve(guess=policy, starts=1)
    assert solution.certificate.passed
    assert solution.cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.filterwarnings("ignore:x goes negative")
def test_the_top_of_a_hill():
    problem = hill(initial={"x": 0}, horizon=1, final_cost="-x^2")
    assert_a_saddle(problem, {"u": 0}, -0.5)


@in_every_time
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bounds": {"u": (0, 1)}},
        {"bounds": {"u": (-1, 0)}},
        {"decision_times": {"u": [0, 2]}},
    ],
    ids=["inside", "at the lower bound", "at the upper bound", "with decisions"],
)
def test_a_hill(changes, time):
    assert_a_saddle(hill(time, **changes), {"u": 0}, -14)


ONE_WAY = {
    "a floor": {"constraints": ["x >= 10"]},
    "a cap on the control": {"constraints": ["u <= 0"]},
    "a final constraint": {"final_constraints": ["x <= 10"]},
    "a budget": {"budgets": [{"integrand": "u", "at_most": 0}]},
}


@in_every_time
@pytest.mark.parametrize("limit", ONE_WAY.values(), ids=ONE_WAY)
def test_a_limit_that_passes_over_the_top_of_a_hill_closes_only_one_side(limit, time):
    assert_a_saddle(hill(time, **limit), {"u": 0}, -14)


@in_every_time
@pytest.mark.parametrize("limits", [["x == 10"], ["x <= 10", "x >= 10"]])
def test_limits_that_close_both_sides_of_a_hill_leave_a_minimum(limits, time):
    assert hill(time, final_constraints=limits).certify({"u": 0}).passed


@in_every_time
def test_a_hill_below_a_peak_at_the_start(time):
    problem = hill(time, peak_cost="x")
    assert problem.certify({"u": 0}).failures == ["second order"]


def test_a_saddle_on_a_bound_far_from_the_best_constant():
    """The cost is a + a^2 + b - 2ab, and 0 with no effort. Both slopes vanish at (1/2, 1)."""
    given = {"initial": {"x": 0}, "horizon": 2, "bounds": {"u": (0, 1)}, "final_cost": "x"}
    problem = walk("discrete", "x^2 - 2*u*x", **given)
    assert problem.certify({"u": [0.5, 1]}).failures == ["second order"]


@pytest.mark.parametrize(("synergy", "failures"), [(1.9, []), (3, ["second order"])])
def test_the_steepest_way_down_may_be_closed_where_another_is_open(synergy, failures):
    """Their bounds rule out v against w. But u = v gains too, past a synergy of 2."""
    effort = f"1 + u^2 + v^2 + w^2 - {synergy}*u*(v + w) + 20*v*w"
    problem = walk("discrete", effort, horizon=1, bounds=dict.fromkeys("uvw", (0, 1)))
    assert problem.certify({}).failures == failures


@in_every_time
def test_the_bottom_of_a_valley_that_is_to_be_climbed(time):
    problem = hill(time, effort="-u^2/2", final_cost="(x - 10)^2", maximize=True)
    assert_a_saddle(problem, {"u": 0}, 14)


@in_every_time
@pytest.mark.parametrize(("steepness", "failures"), [(0.12, []), (0.13, ["second order"])])
def test_the_steepness_at_which_a_minimum_becomes_a_saddle_is_an_eighth(steepness, failures, time):
    problem = hill(time, final_cost=f"-{steepness}*(x - 10)^2")
    assert problem.certify({"u": 0}).failures == failures


@in_every_time
@pytest.mark.parametrize(
    "limit",
    [{"final_constraints": ["x == 10"]}, {"budgets": [{"integrand": "u", "equals": 0}]}],
    ids=["target", "budget"],
)
def test_a_hill_that_a_limit_fences_off_is_a_minimum(limit, time):
    assert hill(time, **limit).certify({"u": 0}).passed


@pytest.mark.parametrize("cap", ["x + y <= 20", "u + v <= 0"])
def test_a_saddle_along_a_cap(cap):
    """Both controls press on the cap, and moving along it, with u = -v, is downhill."""
    problem = hill(
        equations={"x": "u", "y": "v"},
        initial={"x": 10, "y": 10},
        bounds={"u": (-1, 1), "v": (-1, 1)},
        effort="(u - 1)^2 + (v - 1)^2",
        final_cost="-(x - y)^2",
        constraints=[cap],
    )
    level = problem.replace(final_cost=0).solve(starts=1)
    assert level.cost == pytest.approx(8)
    assert_a_saddle(problem, level, 16 - 64)


@pytest.mark.filterwarnings("ignore:The control passes its certificate")
@pytest.mark.parametrize("effort", ["0.01*{u}^2", "0.001*{u}"])
def test_the_equal_split_between_twin_towns(effort):
    """A charge on any difference between the towns finds it, and then costs nothing."""
    twins = HARD["twin_towns"]["problem"]
    both = " + ".join(f"b*S{k}*I{k} + {effort.format(u=f'u{k}')}" for k in (1, 2))
    problem = state(**twins | {"running_cost": both})
    fair = problem.replace(final_cost="100*(S1 - S2)^2", running_cost=f"{both} + (S1 - S2)^2")
    split = fair.solve(starts=1)
    assert split["S1"] == pytest.approx(split["S2"], abs=1e-4)
    assert problem.certify(split).failures == ["second order"]
    assert problem.replace(constraints=["u1 >= u2"]).certify(split).failures == ["second order"]
    assert problem.solve(guess=split, starts=1).cost < 0.95 * split.cost


@pytest.mark.parametrize("time", ["continuous", "discrete", "decisions"])
@pytest.mark.parametrize("power", [1.1, 1.5])
def test_a_trace_of_effort_where_the_cost_bends_without_limit(power, time):
    """At 1e-14, a parabola would see nothing to gain. The best constant is 0.01."""
    changes = {"effort": f"u^{power}", "final_cost": f"-{power * 0.01 ** (power - 1)}*(x - 10)"}
    changes |= {"decision_times": {"u": [0, 2]}} if time == "decisions" else TIMES[time]
    problem = walk(bounds={"u": (0, 1)}, **changes)
    for trace in 0, 1e-20, 1e-14:
        assert problem.certify({"u": trace}).failures == ["maximum principle"]
    assert problem.certify({"u": 0.01}).passed


@pytest.mark.parametrize("decisions", [{}, {"u": [0, 2]}])
def test_no_effort_is_as_good_as_a_billionth(decisions):
    """The slope at 0 is 0.14, but it has turned by u = 1e-9, where 5e-11 has been gained."""
    given = {"effort": "1 + u^1.1", "final_cost": f"-{1.1 * 1e-9**0.1}*(x - 10)"}
    assert walk(bounds={"u": (0, 1)}, decision_times=decisions, **given).certify({"u": 0}).passed


@pytest.mark.parametrize("decisions", [{}, {"u": [0, 2], "v": [0, 2]}])
def test_an_equal_mix_of_two_controls_of_which_one_is_slightly_better(decisions):
    """Neither gains much by moving alone. Handing all of the work to v gains 1e-4."""
    problem = walk(
        equations={"x": "-u - 1.0003*v"},
        effort="(u + v)^2",
        final_cost="x - 6",
        bounds={"u": (0, 1), "v": (0, 1)},
        decision_times=decisions,
    )
    assert problem.certify({"u": 0.2500375, "v": 0.2500375}).failures == ["second order"]
    assert problem.certify({"u": 0, "v": 1.0003 / 2}).passed
