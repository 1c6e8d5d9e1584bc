"""A lower valley of the Hamiltonian that two controls can only reach together.

Measures that need each other give one, such as testing and tracing. So do those that overlap.
"""

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import quad
from scipy.optimize import brentq


def waning_worth(effect, price, **rest):
    """The adjoint of x is t - 2 whatever the controls, so each instant can be judged alone."""
    problem = {"initial": {"x": 0}, "horizon": 2, "bounds": {"u": (0, 1), "v": (0, 1)}}
    return state({"x": effect}, running_cost=f"{price} - x", **problem | rest)


def both_until(stop):
    return dict.fromkeys("uv", lambda t: float(t < stop))


#: With both at 1, each of these prices is 0.9. So effort pays until t = 1.1.
PRICES = ["0.45*(u + v)", "0.4*(u + v) + 0.05*(u^2 + v^2)", "0.4*(u + v) + 0.05*(u^4 + v^4)"]


@pytest.mark.parametrize("price", PRICES)
def test_measures_that_need_each_other_stop_together_when_they_cease_to_pay(price):
    problem = waning_worth("u*v", price)
    solution = problem.solve()
    assert solution.cost == pytest.approx(-(1.1**2) / 2, rel=1e-6)
    assert [solution.at(u, t) for t in (1.099, 1.101) for u in "uv"] == pytest.approx(
        [1, 1, 0, 0], abs=1e-6
    )
    assert problem.certify(solution).passed


@pytest.mark.parametrize("price", PRICES)
def test_a_wrong_time_to_stop_fails_though_neither_control_gains_alone(price):
    problem = waning_worth("u*v", price)
    assert problem.certify(both_until(1.1)).passed
    for stop in (0, 1.05, 1.15):
        assert problem.certify(both_until(stop)).failures == ["maximum principle"]


def test_a_joint_move_that_a_cap_forbids_is_no_reason_to_reject():
    problem = waning_worth("u*v", PRICES[1], constraints=["u + v <= 0.5"])
    assert problem.certify({"u": 0, "v": 0}).passed


@pytest.mark.parametrize(("worth", "cap"), [(8, 0.9), (200, 0.2)])
def test_a_valley_in_the_middle_of_a_shared_cap_is_seen_from_doing_nothing(worth, cap):
    """Half of the cap each is best, until its falling effect is worth no more than its price."""
    problem = waning_worth(f"{worth}*u*v", "u + v + u^2 + v^2", constraints=[f"u + v <= {cap}"])
    effect, price = worth * cap**2 / 4, cap + cap**2 / 2
    assert problem.certify({"u": 0, "v": 0}).failures == ["maximum principle"]
    least = -effect * (2 - price / effect) ** 2 / 2
    assert problem.solve(starts=1).cost == pytest.approx(least, rel=1e-6)


def test_overlapping_measures_hand_over_when_their_valleys_are_level():
    def by_u(t):
        return -((2 - t) ** 2) / 4

    def by_v(t):
        v = min(3 * (2 - t) / 8, 0.3)
        return 2 * v**2 - 1.5 * (2 - t) * v

    handover = brentq(lambda t: by_u(t) - by_v(t), 0, 1.5)
    bounds = {"u": (0, 1), "v": (0, 0.3)}
    solution = waning_worth("u + 1.5*v", "u^2 + 2*v^2 + 9*u*v", bounds=bounds).solve()
    least = quad(by_u, 0, handover)[0] + quad(by_v, handover, 2, points=[1.2])[0]
    assert solution.cost == pytest.approx(least, rel=1e-6)
    assert solution.at("v", handover - 2e-3) == pytest.approx(0, abs=1e-6)
    assert solution.at("u", handover + 2e-3) == pytest.approx(0, abs=1e-6)


def test_a_shared_cap_passes_whole_from_one_set_up_cost_to_the_other():
    """The cap leaves no room for v until u has given way."""
    price = "0.3*u/(0.05 + u) + 0.1*v/(0.05 + v)"
    problem = waning_worth("u + 0.8*v", price, constraints=["u + v <= 1"])
    fee_u, fee_v, worth = 0.3 / 1.05, 0.1 / 1.05, 2 - np.linspace(0, 2, 200_001)
    least = np.min([fee_u - worth, fee_v - 0.8 * worth, 0 * worth], axis=0)
    assert problem.solve().cost == pytest.approx(-np.trapezoid(least, worth), rel=1e-6)


@pytest.mark.parametrize(
    ("waning", "force", "recovery", "sick", "cost", "cap"),
    [
        (0.0186, "0.3449*(1 - 0.8631*u*v)*S*I", 0.1369, 0.047, (4.4756, 0.093, 0.099), 0.8162),
        (0.0096, "0.316*(1 - 0.691*u*v)*S*I", 0.1291, 0.00948, (7.2235, 0.03525, 0.034), 0.9794),
    ],
    ids=["briefly", "for weeks"],
)
def test_testing_and_tracing_jump_onto_a_shared_cap(waning, force, recovery, sick, cost, cap):
    equations = {"S": f"{waning}*(1 - S - I) - {force}", "I": f"{force} - {recovery}*I"}
    problem = {
        "initial": {"S": 1 - sick, "I": sick},
        "horizon": 91,
        "bounds": {"u": (0, 1), "v": (0, 1)},
        "running_cost": "I + {}*I^2 + {}*(u^2 + u/5) + {}*(v^2 + v/5)".format(*cost),
        "constraints": [f"u + v <= {cap}"],
    }
    solution = state(equations, **problem).solve()
    weeks = dict.fromkeys("uv", range(0, 91, 7))
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)
    assert solution.problem.certify(solution).passed
    assert solution.cost < state(equations, **problem, decision_times=weeks).solve().cost


def test_the_stronger_of_two_linear_measures_opens_and_then_hands_over():
    force = "0.4327*(1 - 0.9798*u)*(1 - 0.7469*v)*S*I"
    problem = state(
        {"S": f"0.0182*(1 - S - I) - {force}", "I": f"{force} - 0.1209*I"},
        initial={"S": 0.99176, "I": 0.00824},
        horizon=91,
        bounds={"u": (0, 1), "v": (0, 1)},
        running_cost="I + 2.2226*I^2 + 0.139*u + 0.08529*v",
    )
    solution = problem.solve(starts=1)
    assert [solution.at(u, t) for t in (0, 10) for u in "uv"] == pytest.approx([1, 0, 0, 1])
    assert problem.certify(solution).passed
