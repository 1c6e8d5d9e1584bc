"""A budget that is about enough to keep an epidemic down until the horizon."""

from itertools import pairwise
from math import exp, log

import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar


@pytest.mark.parametrize(
    ("beta", "seed", "waning", "budget", "costs"),
    [
        (0.42, 2.47e-3, 0.005, 53.4, {"running_cost": "0.001*I", "final_cost": "100*I"}),
        (0.59, 1.12e-4, 0, 48, {"running_cost": "I*(t/100)^4"}),
    ],
)
def test_spending_it_evenly_is_no_cheaper_than_the_answer(beta, seed, waning, budget, costs):
    """A third of full effort, which also keeps the budget, leads to letting the epidemic burn."""
    infection = f"{beta}*(1 - u)*S*I"
    problem = state(
        {"S": f"{waning}*(1 - S) - {infection}", "I": f"{infection} - (0.15 + {waning})*I"},
        initial={"S": 1 - seed, "I": seed},
        horizon=100,
        bounds={"u": (0, 1)},
        budgets=[{"integrand": "u^2", "at_most": budget}],
        **costs,
    )
    assert problem.solve().cost <= problem.simulate({"u": (budget / 100) ** 0.5}).cost


@pytest.mark.filterwarnings("ignore:.*junctions were not resolved")
def test_the_error_of_the_mesh_does_not_pass_for_blur_where_timing_hardly_matters():
    """While I is near 1e-17, a dose delays the outbreak by as much whenever it is given."""
    solution = state(
        {"S": "-0.52*S*I", "I": "0.52*S*I - (0.15 + w)*I"},
        initial={"S": 0.99999827, "I": 1.73e-6},
        horizon=300,
        bounds={"w": (0, 1)},
        running_cost="I",
        budgets=[{"integrand": "w", "at_most": 84.65}],
    ).solve()

    def block(start):
        y = [0.99999827, log(1.73e-6), 0]
        for span, w in zip(pairwise([0, start, start + 84.65, 300]), (0, 1, 0), strict=True):
            y = solve_ivp(rates, span, y, "DOP853", args=(w,), rtol=1e-12, atol=1e-14).y[:, -1]
        return y[2]

    def rates(t, y, w):
        return [-0.52 * y[0] * exp(y[1]), 0.52 * y[0] - 0.15 - w, exp(y[1])]

    best = minimize_scalar(block, bounds=(25, 35)).fun
    blur = solution.certificate.checks.get("sharpness", [0])[0]
    assert solution.cost == pytest.approx(best, rel=1e-6 + blur)
    assert reintegrate(solution)[0][1] == pytest.approx(84.65, rel=1e-6)
