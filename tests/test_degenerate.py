"""Problems with a part that is empty, switched off or said twice. Each equals a plainer one."""

import pytest
from reference import state


def town(s, i, u):
    return {s: f"-0.5*(1 - {u})*{s}*{i}", i: f"0.5*(1 - {u})*{s}*{i} - 0.2*{i}"}


def lockdown(**changes):
    given = {"initial": {"S": 0.99, "I": 0.01}, "horizon": 60, "bounds": {"u": (0, 0.9)}}
    return state(**{"equations": town("S", "I", "u"), "running_cost": "I + u^2"} | given | changes)


@pytest.mark.parametrize("horizon", [60, 365])
@pytest.mark.parametrize(("power", "constraints"), [(1, []), (2, ["I <= 0.1"])])
def test_a_town_without_infection_changes_nothing(horizon, power, constraints):
    common = {"horizon": horizon, "constraints": constraints}
    alone = lockdown(running_cost=f"I + 0.1*u^{power}", **common)
    pair = lockdown(
        equations=town("S", "I", "u") | town("A", "B", "v"),
        initial={"S": 0.99, "I": 0.01, "A": 1, "B": 0},
        bounds={"u": (0, 0.9), "v": (0, 0.9)},
        running_cost=f"I + B + 0.1*u^{power} + 0.1*v^{power}",
        **common,
    )
    assert pair.solve().cost == pytest.approx(alone.solve().cost, rel=1e-6)


@pytest.mark.parametrize(
    "limits", [{"constraints": ["I <= 0.1"]}, {"decision_times": {"u": [0, 9]}}]
)
def test_with_no_infection_nothing_is_done(limits):
    assert lockdown(initial={"S": 1, "I": 0}, **limits).solve().cost < 1e-12


@pytest.mark.parametrize("side", ["at_most", "equals"])
@pytest.mark.parametrize("rest", [{"running_cost": "I + u^2 + 0.03*v"}, {"peak_cost": "7*I"}])
def test_a_budget_of_nothing_switches_its_control_off(side, rest):
    equations = town("S", "I", "u")
    equations["S"] += " - v*S"
    common = {"equations": equations, "running_cost": "I + u^2 + 0.03*v^2"} | rest
    off = lockdown(bounds={"u": (0, 0.5), "v": (0, 0)}, **common)
    idle = lockdown(
        bounds={"u": (0, 0.5), "v": (0, 0.1)}, budgets=[{"integrand": "v", side: 0}], **common
    )
    assert idle.solve().cost == pytest.approx(off.solve().cost, rel=1e-6)


def test_one_target_may_follow_from_the_others():
    common = {
        "equations": town("S", "I", "u") | {"R": "0.2*I"},
        "initial": {"S": 0.99, "I": 0.01, "R": 0},
    }
    two = lockdown(final_constraints=["S == 0.4", "I == 0.01"], **common)
    three = lockdown(final_constraints=["S == 0.4", "I == 0.01", "R == 0.59"], **common)
    assert three.solve().cost == pytest.approx(two.solve().cost, rel=1e-6)


def test_a_target_of_0_that_is_said_twice_is_not_out_of_reach():
    problem = state(
        {"y": "w", "v": "100*cos(u)", "w": "100*sin(u)"},
        initial={"y": 0, "v": 0, "w": 0},
        horizon=(0.1, 3),
        bounds={"u": (-1.57, 1.57)},
        running_cost="1",
        final_constraints=["y == 5", "v == 45", "w == 0"] * 2,
    )
    once = problem.replace(final_constraints=["y == 5", "v == 45", "w == 0"])
    assert problem.solve().cost == pytest.approx(once.solve().cost, rel=1e-6)
