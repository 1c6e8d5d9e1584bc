"""Costs that are all but linear, on which an optimiser is tempted to zigzag."""

import pytest
from reference import reintegrate, state


def lockdown(beta, gamma, seed, most, horizon, price, **limits):
    """SIR at a linear cost."""
    infection = f"{beta}*(1 - u)*S*I"
    return {
        "equations": {"S": f"-{infection}", "I": f"{infection} - {gamma}*I"},
        "initial": {"S": 1 - seed, "I": seed},
        "horizon": horizon,
        "bounds": {"u": (0, most)},
        "running_cost": f"I + {price}*u",
        **limits,
    }


@pytest.mark.parametrize(
    ("description", "bend"),
    [
        (lockdown(0.599, 0.156, 0.00195, 0.707, 60, 0.332, constraints=["I <= 0.127"]), 8.2e-4),
        (lockdown(0.52, 0.14, 0.00639, 0.864, 200, 0.0269, peak_cost="23.2*I"), 5e-5),
    ],
    ids=["riding a cap", "a peak"],
)
def test_a_trace_of_curvature_costs_no_more_than_it_adds_to_the_linear_optimum(description, bend):
    """The linear optimum is a bound from below, and its policy gives one from above."""
    linear = state(**description).solve()
    cost = f"{description['running_cost']} + {bend}*u^2"
    problem = state(**description | {"running_cost": cost})
    solution = problem.solve()
    assert linear.cost < solution.cost < problem.simulate(linear).cost * (1 + 1e-7)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)


def test_a_trace_of_curvature_in_an_effort_that_clears_a_fast_reservoir():
    """It costs nearly what it would if W were always at its balance, where nothing is stiff."""
    infection = "0.4343*(1 + 0.3847*cos(t/10.3503))*S*W"
    slow = {"S": f"0.0085*(1 - S - I) - {infection} - v*S", "I": f"{infection} - 0.1182*I"}
    given = {
        "horizon": 105,
        "bounds": {"u": (0, 2.3281), "v": (0, 0.0264)},
        "running_cost": "I + 0.0538*u + 0.00058212*u^2 + 0.866*v + 0.2224*v^2",
    }
    start = {"S": 0.99541, "I": 0.00459}
    stiff = state(slow | {"W": "548*(I - (1 + u)*W)"}, initial=start | {"W": 0}, **given)
    plain = state(slow, definitions={"W": "I/(1 + u)"}, initial=start, **given)
    solution = stiff.solve(starts=1)
    assert reintegrate(solution, stiff=True)[0] == pytest.approx([solution.cost], rel=1e-6)
    assert solution.cost == pytest.approx(plain.solve(starts=1).cost, rel=1e-3)


def test_one_price_on_the_sum_of_two_controls_is_solved_without_zigzags():
    """The cost is linear in the split between the groups. Daily decisions cost a little more."""
    first, second = "0.52*(I1 + 0.4*I2)*S1", "0.45*(I2 + 0.4*I1)*S2"
    problem = state(
        {
            "S1": f"-{first} - u*S1",
            "I1": f"{first} - 0.113*I1",
            "S2": f"-{second} - v*S2",
            "I2": f"{second} - 0.113*I2",
        },
        initial={"S1": 0.5, "I1": 4e-4, "S2": 0.5, "I2": 1.3e-4},
        horizon=150,
        bounds={"u": (0, 0.12), "v": (0, 0.12)},
        running_cost="0.64*(I1 + I2) + ((u + v)/0.24)^1.5",
        constraints=["I1 + I2 <= 0.037"],
    )
    solution = problem.solve(starts=1)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)
    daily = problem.replace(decision_times=dict.fromkeys("uv", range(150))).solve(starts=1)
    assert 0 < daily.cost / solution.cost - 1 < 2e-3


def test_a_smoothed_absolute_value_costs_nearly_what_the_linear_control_does():
    """sqrt(u^2 + e^2) lies between u and u + e, so the optimum is within e times the horizon."""
    linear = state(
        {"S": "-0.39*S*I - u*S + 0.0073*(1 - S - I)", "I": "0.39*S*I - 0.198*I"},
        initial={"S": 0.995, "I": 0.005},
        horizon=150,
        bounds={"u": (0, 0.083)},
        running_cost="1.19*I + u",
    )
    smoothed = linear.replace(running_cost="1.19*I + sqrt(u^2 + 8e-5^2)").solve(starts=1)
    assert 0 < smoothed.cost - linear.solve(starts=1).cost < 8e-5 * 150
    assert reintegrate(smoothed)[0] == pytest.approx([smoothed.cost], rel=1e-6)


def test_a_switch_onto_a_cap_is_refined_where_it_is_and_not_all_along_the_cap():
    problem = state(
        {"S": "-0.452*S*I", "I": "0.452*S*I - (0.194 + 0.236*u)*I"},
        initial={"S": 0.9957, "I": 0.0043},
        horizon=60,
        bounds={"u": (0, 1)},
        running_cost="I + 0.0223*(u + 0.0018*u^2)",
        constraints=["u <= 0.393 + t/240"],
    )
    assert len(problem.solve(starts=1)._policy) < 1000
