"""States that start from nothing and are seeded by a trace, and states that die out for good."""

import numpy as np
import pytest
from reference import state
from scipy.integrate import solve_ivp

ARRIVAL = 1.57
#: What seeds the outbreak in J, as a formula and as a function. E falls from 0.1 at the rate 5.
SEEDS = {
    "spillover": (f"1e-12*step(t - {ARRIVAL})*E", lambda t: 1e-13 * np.exp(-5 * t)),
    "import": ("1e-12*exp(-(t - 20)^2)", lambda t: 1e-12 * np.exp(-((t - 20) ** 2))),
}


def seeded(seed, horizon):
    infection = "0.702*(1 - u)*S*J"
    return state(
        {"S": f"-{infection}", "E": "-5*E", "J": f"{SEEDS[seed][0]} + {infection} - 0.129*J"},
        initial={"S": 1, "E": 0.1, "J": 0},
        horizon=horizon,
        bounds={"u": (0, 0.73)},
        running_cost="E + J + 10*J^2 + 0.34*u^2",
    )


def cost_by_scipy(seed, solution):
    def rates(t, y):
        (S, J, _), u = y, solution.at("u", t)
        infection = 0.702 * (1 - u) * S * J
        return -infection, SEEDS[seed][1](t) + infection - 0.129 * J, J + 10 * J**2 + 0.34 * u**2

    accuracy = {"rtol": 1e-9, "atol": [1e-12, 1e-30, 1e-12], "max_step": 1}
    run = solve_ivp(rates, (ARRIVAL, solution.horizon), [1, 0, 0], **accuracy)
    early = np.linspace(0, ARRIVAL, 1001)
    return 0.1 / 5 + np.trapezoid(0.34 * solution.at("u", early) ** 2, early) + run.y[2, -1]


@pytest.mark.parametrize("horizon", [200, 365])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_outbreak_from_a_trace_is_simulated(seed, horizon):
    solution = seeded(seed, horizon).simulate({"u": 0.3})
    assert solution["J"].max() > 0.3
    assert solution.cost == pytest.approx(cost_by_scipy(seed, solution), rel=1e-6)


def test_a_trace_of_one_state_grows_in_another():
    problem = state(
        {"m": "-100*m", "I": "step(t - 0.5)*(m + I/2) + 0*u"},
        initial={"m": 1, "I": 0},
        horizon=100,
        bounds={"u": (0, 1)},
        running_cost="u^2",
    )
    exact = np.exp(-50 + 99.5 / 2) / 100.5
    assert problem.simulate({"u": 0})["I"][-1] == pytest.approx(exact, rel=1e-6)


def test_an_outbreak_from_a_trace_gets_the_cheaper_of_its_two_optima():
    solution = seeded("spillover", 200).solve()
    assert solution.cost == pytest.approx(cost_by_scipy("spillover", solution), rel=1e-6)
    assert solution.cost < 20.263  # the other costs 20.865


@pytest.mark.parametrize("seed", SEEDS)
def test_an_outbreak_from_a_trace_is_solved_when_the_model_is_stiff(seed):
    solution = seeded(seed, 365).solve(starts=1)
    assert solution.cost == pytest.approx(cost_by_scipy(seed, solution), rel=1e-6)


@pytest.mark.parametrize(
    ("pools", "outflow", "closed_form", "effort"),
    [
        ({"E": "-50*E"}, "50*E", "0.25*exp(-50*t)", "0.3*u^2"),
        ({"E": "-5*E"}, "5*E", "0.025*exp(-5*t)", "0.3*u"),
        ({"E": "5*(A - E)", "A": "-10*A"}, "5*E", "0.05*exp(-5*t) - 0.025*exp(-10*t)", "0.3*u^2"),
    ],
)
def test_a_pool_that_empties_acts_as_its_closed_form(pools, outflow, closed_form, effort):
    def problem(pools, inflow):
        infection = "0.4*(1 - u)*S*I"
        return state(
            {"S": f"-{infection}", "I": f"{inflow} + {infection} - 0.15*I"} | pools,
            initial={"S": 0.99, "I": 0} | dict.fromkeys(pools, 0.005),
            horizon=365,
            bounds={"u": (0, 0.5)},
            running_cost=f"I + 10*I^2 + {effort}",
        )

    closed = problem({}, closed_form).solve(starts=1)
    assert problem(pools, outflow).solve(starts=1).cost == pytest.approx(closed.cost, rel=1e-6)
