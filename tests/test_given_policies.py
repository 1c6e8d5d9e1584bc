"""A policy that comes with no multipliers gets the verdict that it would get with the best."""

import numpy as np
import pytest
from reference import state

from epilib._discretisation.given import read_policy
from epilib._discretisation.stepper import Stepper

WEEKS = {"u": list(range(0, 100, 7))}


def epidemic(beta=0.5, waning=0, **rest):
    infections = f"{beta}*(1 - u)*S*I"
    equations = {"S": f"{waning}*(1 - S - I) - {infections}", "I": f"{infections} - 0.12*I"}
    return state(
        equations, initial={"S": 0.99, "I": 0.01}, horizon=100, bounds={"u": (0, 0.7)}, **rest
    )


def as_functions(solution, factor=1):
    controls = solution.problem.model.controls
    return {u: lambda t, u=u: factor * float(solution.at(u, t)) for u in controls}


@pytest.mark.parametrize(
    "changes",
    [
        {"waning": 0.0165, "peak_cost": "20*I"},
        {"constraints": ["I <= 0.08"]},
        {"peak_cost": "20*I", "decision_times": WEEKS},
        {"constraints": ["I <= 0.08"], "decision_times": WEEKS},
    ],
    ids=["peak", "cap", "weekly peak", "weekly cap"],
)
def test_an_optimum_given_as_a_function_passes_and_a_stricter_policy_fails(changes):
    problem = epidemic(running_cost="I + 0.3*(u + u^2)", **changes)
    best = problem.solve(starts=1)
    assert problem.certify(as_functions(best)).passed
    stricter = {"u": lambda t: min(1.01 * float(best.at("u", t)), 0.7)}
    assert not problem.certify(stricter).passed


def test_a_dearer_local_minimum_is_priced_at_its_own_limit():
    """The cost falls both ways from u = 0.1, to a cap on either side."""
    problem = state(
        {"x": "x + u"},
        discrete=True,
        initial={"x": 2},
        horizon=1,
        bounds={"u": (-2, 2)},
        running_cost="2 - (u - 0.1)^2",
        constraints=["x <= 2.2", "x >= 1"],
    )
    assert problem.solve()["u"] == pytest.approx(-1, abs=1e-5)
    assert problem.certify({"u": 0.2}).passed
    assert not problem.certify({"u": 0.15}).passed


@pytest.mark.parametrize(("price", "failures"), [(5, []), (0.1, ["maximum principle"])])
def test_a_fast_state_at_rest_does_not_spoil_the_adjoints(price, failures):
    """Only the adjoint of L shows that the model is stiff. Effort pays below a price of 1."""
    problem = state(
        {"x": "-L", "L": "3000*(u - L)"},
        initial={"x": 2, "L": 0},
        horizon=1,
        bounds={"u": (0, 1)},
        running_cost=f"x + {price}*u",
    )
    certificate = problem.certify({"u": 0})
    assert certificate.failures == failures
    assert all(np.isfinite(check.value) for check in certificate.checks.values())


def test_a_jump_in_a_given_function_adds_nodes_only_at_itself():
    stepper = Stepper(epidemic(running_cost="I + u")._task)
    flat = read_policy(stepper, {"u": lambda t: 0.5}, 100)
    block = read_policy(stepper, {"u": lambda t: 0.5 * (t < 10 * np.pi)}, 100)
    added = np.setdiff1d(block.mesh.t, flat.mesh.t)
    assert added.min() < 10 * np.pi < added.max() < added.min() + 1e-8
