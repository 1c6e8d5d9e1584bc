"""Powers of a control, such as sqrt(u) or u^1.5, whose derivatives are infinite on a bound."""

from itertools import product

import pytest
from reference import state

from epilib import ConvergenceError

FAST, SLOW = 400, 1  # the rate of leaving E: one model is stiff, and the other is not
LIMITS = {
    "nothing": {},
    "decisions": {"decision_times": {"u": [0, 10, 20, 58]}},
    "a cap": {"constraints": ["I <= 0.15"]},
}


def lockdown(effect, price, onset, **limits):
    infection = f"0.5*(1 - {effect})*S*I"
    return state(
        {"S": f"-{infection}", "E": f"{infection} - {onset}*E", "I": f"{onset}*E - 0.2*I"},
        bounds={"u": (0, 0.8)},
        initial={"S": 0.99, "E": 0, "I": 0.01},
        horizon=60,
        running_cost=f"I + {price}",
        **limits,
    )


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
def test_diminishing_returns_cost_the_same_as_a_quadratic_price(limits):
    """With sqrt(u) as the control, the one problem is the other."""
    root, square = (lockdown(*form, SLOW, **limits) for form in [("sqrt(u)", "u"), ("u", "u^2")])
    assert root.solve(starts=1).cost == pytest.approx(square.solve(starts=1).cost, rel=1e-6)


def test_a_trace_of_effort_that_keeps_a_cap_is_not_rounded_to_none():
    """Under a root, even a billionth has an effect that the certificate can see."""

    def capped(effect, price, most):
        infection = f"0.561*(1 - {effect})*S*I"
        return state(
            {"S": f"-{infection}", "I": f"{infection} - 0.122*I"},
            initial={"S": 0.999509, "I": 0.000491},
            horizon=150,
            bounds={"u": (0, most)},
            running_cost=f"I + 0.0984*{price}",
            constraints=["I <= 0.189"],
        )

    root, power = capped("u^0.7", "u", 0.646), capped("u", "u^(10/7)", 0.646**0.7)
    assert root.solve().cost == pytest.approx(power.solve().cost, rel=1e-6)


@pytest.mark.parametrize(("effect", "advised"), [("sqrt(u)", True), ("u/(1 + u)", False)])
def test_a_failure_points_to_a_root_if_there_is_one(effect, advised):
    with pytest.raises(ConvergenceError) as raised:
        lockdown(effect, "u/20", SLOW).solve(starts=1, max_iterations=1)
    assert ("infinite slope at a bound of 'u'" in str(raised.value)) == advised


def test_a_root_may_vanish_at_the_upper_bound():
    mirrored, square = lockdown("sqrt(0.8 - u)", "0.8 - u", SLOW), lockdown("u", "u^2", SLOW)
    assert mirrored.solve(starts=1).cost == pytest.approx(square.solve(starts=1).cost, rel=1e-6)


@pytest.mark.parametrize(("effect", "idle"), [("sqrt(u)", 0), ("sqrt(0.8 - u)", 0.8)])
def test_a_stiff_model_is_simulated_with_a_root_at_zero(effect, idle):
    expected = lockdown("u", "0", FAST).simulate().cost
    assert lockdown(effect, "0", FAST).simulate({"u": idle}).cost == pytest.approx(expected)


@pytest.mark.parametrize("onset", [SLOW, FAST])
@pytest.mark.parametrize(("effect", "price"), [("u", "u^1.5"), ("sqrt(u)", "u"), ("u^1.5", "u^2")])
def test_no_effort_is_rejected_where_a_trace_of_it_is_cheaper(effect, price, onset):
    problem = lockdown(effect, price, onset)
    near_the_peak = {"u": lambda t: 0.002 * (18 < t < 28)}
    assert problem.simulate(near_the_peak).cost < problem.simulate().cost * (1 - 1e-6)
    assert problem.certify({"u": 0}).failures == ["maximum principle"]


def test_a_stiff_optimum_may_rest_on_the_bound_for_a_whole_period():
    """Nothing done in the last minutes can pay: its effect is of second order in their length."""
    problem = lockdown("u", "u^1.5", FAST, decision_times={"u": [0, 20, 59.999]})
    solution = problem.solve(starts=1)
    assert problem.certify({"u": [solution.at("u", 0), solution.at("u", 20), 0]}).passed


@pytest.mark.filterwarnings("error")
def test_a_root_is_solved_for_where_effort_only_harms():
    """The outbreak must be over by a deadline, so at first the best effort is none at all."""
    limits = {"final_constraints": ["I <= 0.004"]}
    forms = [("sqrt(u)", "u/5", 0.8), ("u^(1/3)", "u^(2/3)/5", 0.8**1.5), ("u", "u^2/5", 0.8**0.5)]
    problems = [
        lockdown(*form, SLOW, **limits).replace(bounds={"u": (0, top)}) for *form, top in forms
    ]
    *roots, square = (problem.solve("direct", starts=1) for problem in problems)
    assert square.at("u", 1) == 0
    assert [root.at("u", 1) for root in roots] == [0, 0]
    assert [root.cost for root in roots] == pytest.approx([square.cost] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("effect", "price"), [("u", "sqrt(u)/5"), ("(0.8 - u)", "sqrt(0.8 - u)/5")]
)
def test_decisions_with_economies_of_scale_rest_on_the_bound(effect, price):
    """The slope of the cost is infinite there. No plan of all or nothing is cheaper."""
    problem = lockdown(effect, price, SLOW, decision_times={"u": range(0, 60, 10)})
    plans = [problem.simulate({"u": plan}).cost for plan in product([0, 0.8], repeat=6)]
    assert problem.solve().cost <= min(plans) * (1 + 1e-6)


@pytest.mark.parametrize("top", [0.8, 0.811, 0.838])  # on the bound, 1 - u/top rounds to 0, -, +
def test_a_price_of_half_measures_has_a_root_at_both_bounds(top):
    """It is 0 on both, so the plans of all or nothing cost what they would without it."""
    limits = {"decision_times": {"u": range(0, 60, 10)}}
    plain, rooted = (
        lockdown("u", price, SLOW, **limits).replace(bounds={"u": (0, top)})
        for price in ("u/5", f"u/5 + sqrt(u/{top}*(1 - u/{top}))/5")
    )
    plans = [plain.simulate({"u": plan}).cost for plan in product([0, top], repeat=6)]
    assert rooted.solve().cost == pytest.approx(min(plans), rel=1e-6)


@pytest.mark.parametrize("top", [0.8, 0.811, 0.838])
def test_full_effort_is_rejected_where_its_last_trace_is_infinitely_dear(top):
    problem = state(
        {"x": "x - u"},
        discrete=True,
        bounds={"u": (0, top)},
        initial={"x": 5},
        horizon=1,
        running_cost=f"1 - sqrt(1 - u/{top})",
        final_cost="2*x",
    )
    assert problem.certify({"u": top}).failures == ["maximum principle"]
    assert problem.solve().at("u", 0) == pytest.approx(top * (1 - 1 / (4 * top) ** 2))


def two_measures(effect, price, **more):
    infection = f"0.3*(1 - {effect})*S*I"
    before = ("S", "I") if more.get("discrete") else ("0", "0")
    return state(
        {"S": f"{before[0]} - {infection}", "I": f"{before[1]} + {infection} - 0.1*I"},
        bounds={"u": (0, 0.6), "v": (0, 0.7)},
        initial={"S": 0.99, "I": 0.01},
        horizon=40,
        running_cost=f"I + {price}",
        **more,
    )


TIMES = {
    "continuous": {},
    "daily": {"discrete": True},
    "decisions": {"decision_times": {"u": [0, 10, 20, 30], "v": [0, 20]}},
}
CORNERS = [
    ("sqrt(u*v)", "u^2 + v^2"),
    ("u^0.4*v^0.6", "u + v/50"),  # only a mix with far more of v pays
    ("sqrt(u)*v", "(u^2 + v^2)/5"),
    ("(u + v)/2", "0.19*sqrt(u^2 + v^2)"),
]


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize(("effect", "price"), CORNERS)
def test_no_effort_is_rejected_where_two_measures_pay_only_together(effect, price, times):
    problem = two_measures(effect, price, **times)
    mixes = [{"u": 1e-3 * share, "v": 1e-3} for share in (1, 0.02)]
    trials = [{k: lambda t, x=x: x * (t < 20) for k, x in mix.items()} for mix in mixes]
    assert min(problem.simulate(trial).cost for trial in trials) < problem.simulate().cost
    assert problem.certify({"u": 0, "v": 0}).failures == ["maximum principle"]


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_no_effort_passes_where_no_mix_of_two_measures_pays(times):
    assert two_measures("sqrt(u*v)", "u + v", **times).certify({"u": 0, "v": 0}).passed


def test_a_root_may_hold_a_state_beside_the_control():
    """With no effort, the derivative by that state is 0, and not 0 times infinity."""
    joint, apart = (lockdown(x, "u/5", SLOW) for x in ("sqrt(u*I)", "sqrt(u)*sqrt(I)"))
    assert joint.certify({"u": 0}).checks["maximum principle"].value < 1
    assert joint.solve(starts=1).cost == pytest.approx(apart.solve(starts=1).cost, rel=1e-6)
