"""A Hamiltonian with two valleys in a control: an effort that is worth making well, or not at all.

A set-up cost or an S-shaped effect gives one. The optimal control then jumps.
"""

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import quad
from scipy.optimize import brentq

from epilib import ConvergenceError
from epilib._search import feasibility

PRICE = "u^2 + 0.3*u/(0.05 + u)"
#: The adjoint of x is t - 2 whatever the control, so the optimum can be found instant by instant.
WANING_WORTH = {
    "equations": {"x": "u"},
    "initial": {"x": 0},
    "horizon": 2,
    "bounds": {"u": (0, 1)},
    "running_cost": f"{PRICE} - x",
}
OUTBREAK = {"initial": {"S": 0.99, "I": 0.01}, "bounds": {"u": (0, 1)}}
LOCKDOWN = {"S": "-0.3*(1 - 0.8*u)*S*I", "I": "0.3*(1 - 0.8*u)*S*I - 0.1*I"}


def price(u):
    return u**2 + 0.3 * u / (0.05 + u)


def upper_valley(t):
    return brentq(lambda u: 2 * u + 0.015 / (0.05 + u) ** 2 - (2 - t), 0.25, 1, xtol=1e-15)


def its_floor(t):
    return price(upper_valley(t)) - (2 - t) * upper_valley(t)


STOP = brentq(its_floor, 0, 1.2)


def test_an_effort_stops_with_a_jump_when_the_valleys_are_level():
    problem = state(**WANING_WORTH)
    solution = problem.solve()
    assert solution.cost == pytest.approx(quad(its_floor, 0, STOP)[0], rel=1e-6)
    assert solution.at("u", STOP - 1e-3) == pytest.approx(upper_valley(STOP), abs=2e-3)
    assert solution.at("u", STOP + 1e-3) == pytest.approx(0, abs=1e-9)
    assert problem.certify(solution).passed
    assert problem.simulate(solution).cost == pytest.approx(solution.cost, rel=1e-7)


@pytest.mark.parametrize("error", [-0.05, 0.05])
def test_a_jump_at_the_wrong_time_fails_though_each_instant_lies_in_a_valley(error):
    def effort(until):
        return {"u": lambda t: upper_valley(t) if t < until else 0}

    problem = state(**WANING_WORTH)
    assert problem.certify(effort(STOP)).passed
    assert problem.certify(effort(STOP + error)).failures == ["maximum principle"]


def test_a_valley_that_a_cap_forbids_is_no_reason_to_reject():
    problem = state(**WANING_WORTH, constraints=["u <= 0.1"])
    assert problem.certify({"u": 0}).passed
    assert not state(**WANING_WORTH).certify({"u": 0}).passed


def test_a_lockdown_with_a_set_up_cost_is_no_dearer_than_weekly_decisions():
    problem = {"horizon": 84, "running_cost": f"I + 0.12*({PRICE})", **OUTBREAK}
    solution = state(LOCKDOWN, **problem).solve()
    weekly = state(LOCKDOWN, **problem, decision_times={"u": range(0, 84, 7)}).solve()
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)
    assert solution.cost < weekly.cost


def test_a_cap_that_holds_a_control_between_the_valleys_has_no_minimum(monkeypatch):
    """Holding x needs u = 0.2, and switching fast between 0 and the upper valley is cheaper."""
    monkeypatch.setattr(feasibility, "diagnose", lambda *_: pytest.fail("the cap is known to hold"))
    problem = WANING_WORTH | {"equations": {"x": "0.2 - u"}, "initial": {"x": 1}}
    problem |= {"running_cost": f"{PRICE} - 50*x", "constraints": ["x <= 1"]}
    with pytest.raises(ConvergenceError, match=r"two valleys.*decision_times"):
        state(**problem).solve()
    assert state(**problem, decision_times={"u": [0, 1]}).solve().certificate.passed


@pytest.mark.parametrize(("weight", "start"), [(0.3, 0.2), (0.5, 0.5), (0.7, 0.02)])
def test_daily_treatment_is_as_cheap_as_dynamic_programming_makes_it(weight, start):
    """On a grid of states, the recursion gives a policy whose true cost bounds the optimum."""
    days, levels, grid = 60, np.linspace(0, 1, 401), np.linspace(0, 0.7, 1401)

    def step(sick, u):
        return sick + 0.3 * sick * (1 - sick) - (0.1 + 0.3 * u) * sick

    def choices(sick, value):
        return sick + weight * price(levels) + np.interp(step(sick, levels), grid, value)

    values = [0 * grid]
    for _ in range(days - 1):
        values.append(choices(grid[:, None], values[-1]).min(axis=1))
    sick, bound = start, 0
    for value in reversed(values):
        u = levels[choices(sick, value).argmin()]
        sick, bound = step(sick, u), bound + sick + weight * price(u)
    problem = state(
        {"I": "I + 0.3*I*(1 - I) - (0.1 + 0.3*u)*I"},
        discrete=True,
        initial={"I": start},
        horizon=days,
        bounds={"u": (0, 1)},
        running_cost=f"I + {weight}*({PRICE})",
    )
    assert problem.solve().cost <= bound


def test_a_single_pulse_is_found_where_doing_nothing_is_a_local_optimum():
    problem = state(
        {"S": "0.0061*(1 - S - I) - 0.3278*S*I", "I": "0.3278*S*I - 0.1007*I"},
        jumps={"S": "S*(1 - 0.3*u)"},
        initial={"S": 0.9972, "I": 0.0028},
        horizon=175,
        bounds={"u": (0, 1)},
        pulse_times=range(3, 175, 7),
        running_cost="I",
        pulse_cost="1.9885*(u^2 + 0.4626*u/(0.1306 + u))",
    )
    nothing, once = (problem.simulate({"u": [first] + [0] * 24}) for first in (0, 0.55))
    assert problem.certify(nothing).passed
    assert problem.solve().cost <= once.cost < 0.995 * nothing.cost


def test_a_campaign_with_a_set_up_cost_is_cut_to_fewer_and_harder_weeks():
    problem = state(
        {"S": "0.01*(1 - S - I) - 0.2508*S*I - 0.05*u*S", "I": "0.2508*S*I - 0.1089*I"},
        initial={"S": 0.988, "I": 0.012},
        horizon=175,
        bounds={"u": (0, 1)},
        decision_times={"u": range(0, 175, 7)},
        running_cost="I + 5*I^2 + 0.3946*(u^2 + 0.4989*u/(0.0951 + u))",
    )
    two, three = (
        problem.simulate({"u": np.pad(weeks, (0, 25 - len(weeks)))}).cost
        for weeks in ([0.6, 0.55], [0.51, 0.46, 0.41])
    )
    assert problem.solve().cost <= two < 0.99 * three


def test_a_pulse_at_a_linear_cost_is_moved_to_its_best_date():
    problem = state(
        {"S": "0.0095*(1 - S - I) - 0.2673*S*I", "I": "0.2673*S*I - 0.1185*I"},
        jumps={"I": "I*(1 - 0.95*u)"},
        initial={"S": 0.9858, "I": 0.0142},
        horizon=300,
        bounds={"u": (0, 1)},
        pulse_times=range(3, 300, 20),
        running_cost="I",
        pulse_cost="1.9663*u",
    )
    best = min(problem.simulate({"u": plan}).cost for plan in np.eye(15))
    assert problem.solve().cost == pytest.approx(best, rel=1e-6)
