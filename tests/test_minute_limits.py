"""Costs, targets and caps that hang on a state when it has all but vanished."""

from math import exp, log

import numpy as np
import pytest
from reference import state

from epilib import ConvergenceError, InfeasibleError

SIR = {"S": "-0.4*S*I", "I": "0.4*S*I - 0.2*I - w*I"}
SEIR = {"S": "-0.4*S*I", "E": "0.4*S*I - 0.3*E", "I": "0.3*E - 0.2*I - w*I"}


def problem(equations=SIR, top=1, horizon=100, running_cost="w^2", **keywords):
    initial = {name: {"S": 0.99, "I": 0.01}.get(name, 0) for name in equations}
    keywords = {"initial": initial, "bounds": {"w": (0, top)}} | keywords
    return state(equations, horizon=horizon, running_cost=running_cost, **keywords)


@pytest.mark.parametrize("top", [1, 3])
def test_a_last_trace_may_be_the_cost(top):
    solution = problem({"I": "0.1*I - w*I"}, top, running_cost="0", final_cost="I").solve()
    assert solution.cost == pytest.approx(0.01 * exp(100 * (0.1 - top)), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("equations", "target"), [(SIR, "I == 0"), (SIR, "0 >= 2*I"), (SEIR, "E + I == 0")]
)
def test_a_state_that_only_decays_cannot_end_at_zero(equations, target):
    with pytest.raises(InfeasibleError, match="never reaches it.*small positive level") as caught:
        problem(equations, final_constraints=[target]).solve()
    assert 0 <= caught.value.reachable[0] < 1e-5 < caught.value.reachable[1]


def test_a_state_that_is_drawn_down_can():
    solution = problem({"I": "-w"}, final_constraints=["I == 0"]).solve()
    assert solution.cost == pytest.approx(0.01**2 / 100)


def test_a_policy_is_not_certified_for_coming_near_to_zero():
    """One day of full effort empties I, for 1. A steady 0.16 comes within 1e-8, for 2.4."""
    daily = problem({"I": "1.02*I*(1 - w)"}, discrete=True, final_constraints=["I == 0"])
    try:
        assert daily.solve().cost == pytest.approx(1)
    except ConvergenceError as error:
        assert not error.last.certificate.passed


def test_the_far_end_of_a_range_is_zero_if_it_is_a_mere_trace():
    vaccination = {"S": "-0.4*S*I - w*S", "I": "0.4*S*I - 0.2*I"}
    with pytest.raises(InfeasibleError, match=r"reach only 0 to 0\.4"):
        problem(vaccination, final_constraints=["S >= 0.9"]).solve()


@pytest.mark.parametrize("limit", [1e-9, 1e-15])
def test_a_minute_cap_after_a_deadline_costs_what_it_does_in_logarithms(limit):
    """The epidemic is best left to burn out first. I then falls by itself, after the deadline."""
    solution = problem(horizon=160, constraints=[f"I*step(t - 140) <= {limit}"]).solve()
    logged = problem(
        {"S": "-0.4*S*exp(L)", "L": "0.4*S - 0.2 - w"},
        initial={"S": 0.99, "L": log(0.01)},
        horizon=140,
        final_constraints=[f"L <= {log(limit)}"],
    )
    assert solution.cost == pytest.approx(logged.solve().cost, rel=1e-5)


def lockdown(cap, seed=1e-3):
    infection = "0.45*(1 - w)*S*I"
    equations = {"S": f"-{infection}", "I": f"{infection} - 0.15*I"}
    return problem(equations, initial={"S": 1 - seed, "I": seed}, constraints=[cap])


@pytest.mark.parametrize(
    "limit", ["0.1 - 0.09999*step(t - 70)", "1e-5 + 1000*(1 - step(t - 80))", "exp(-0.12*t)"]
)
def test_a_limit_that_falls_far_is_kept_to_six_digits_of_what_is_left(limit):
    solution, share = lockdown(f"I <= {limit}").solve(), lockdown(f"I/({limit}) <= 1")
    assert solution.cost == pytest.approx(share.solve().cost, rel=1e-6)
    less = {"w": lambda t: 0.9999 * solution.at("w", t)}
    assert "constraints" in solution.problem.certify(less).failures


def test_a_limit_that_falls_too_far_is_reported_as_a_share():
    """Under full effort, I is 1e-3*exp(-3) on day 20: about 50 times the limit."""
    with pytest.raises(InfeasibleError, match=r"breaks it by 48\.7\d times its limit"):
        lockdown("I <= 1e-6 + 0.1*(1 - step(t - 20))").solve()


def test_a_cap_on_growth_holds_while_the_outbreak_is_minute():
    solution = lockdown("0.45*(1 - w)*S*I <= 0.2*I", seed=1e-7).solve()
    assert solution["w"] == pytest.approx(np.maximum(1 - 0.2 / 0.45 / solution["S"], 0), abs=1e-6)


def test_a_late_peak_is_as_accurate_however_minute():
    """I only falls, so the budget is best spent evenly by day 70, at half effort."""
    budget = [{"integrand": "w^2", "at_most": 70 / 4}]
    late = {"running_cost": "0", "peak_cost": "I*step(t - 70)", "budgets": budget}
    solution = problem({"I": "-0.1*I - w*I"}, **late).solve()
    assert solution.cost == pytest.approx(0.01 * exp(-0.6 * 70), rel=1e-5, abs=0)
