"""The certificate accepts right answers from anywhere, and rejects wrong ones."""

import numpy as np
import pytest
from reference import build, state

from epilib import Budget
from epilib._discretisation.stepper import Stepper
from epilib._methods.candidate import TOLERANCE, Candidate, Options, Prices
from epilib._methods.certificate import Inspection
from epilib._methods.direct import direct
from epilib._methods.ipopt import FAR
from epilib._methods.survey import Survey


@pytest.mark.parametrize("name", ["saturated", "discrete_budget_50", "pulses"])
def test_a_perturbed_control_is_rejected(name):
    problem = build(name)
    solution, (u,) = problem.solve(), problem.model.controls
    assert problem.certify({u: solution[u]}).passed
    wobble = 1 - 0.02 * np.sin(np.linspace(0, 3, len(solution[u]))) ** 2
    assert "maximum principle" in problem.certify({u: solution[u] * wobble}).failures


def test_a_switch_at_the_wrong_time_is_rejected():
    problem = build("lockdown_budget")
    start = problem.solve().arcs[1].start

    def block(start):
        return {"u": lambda t: 0.5 * (start <= t < start + 20)}

    assert problem.certify(block(start)).passed
    assert "maximum principle" in problem.certify(block(start + 0.1)).failures


def test_a_wrong_horizon_is_rejected():
    problem = build("free_horizon_budget_100")
    best = problem.solve()
    assert problem.certify(best).passed
    # The control is optimal for its horizon, so only the horizon can be at fault.
    assert problem.certify(problem.replace(horizon=best.horizon + 0.1).solve()).failures == [
        "horizon"
    ]


def test_a_horizon_outside_its_limits_is_rejected():
    problem = build("free_horizon_budget_100")
    assert "horizon" in problem.replace(horizon=(1, 25)).certify(problem.solve()).failures


def test_an_overspent_budget_is_rejected():
    problem = build("lockdown_budget")
    generous = problem.replace(budgets=[Budget("u", at_most=10.01)]).solve()
    assert "budgets" in problem.certify(generous).failures


def test_a_budget_left_unspent_while_it_has_value_is_rejected():
    problem = build("lockdown_budget")
    assert not problem.certify(problem.replace(budgets=[Budget("u", at_most=9)]).solve()).passed


def test_a_control_outside_its_bounds_is_rejected():
    problem = build("saturated")
    assert "bounds" in problem.replace(bounds={"u": (0, 0.3)}).certify(problem.solve()).failures


def inspected(problem, steps, control):
    survey = Survey(Stepper(problem._task))
    policy = survey.timeline.first(problem.horizon, steps).with_control(control)
    return Inspection(survey, Candidate(policy, Prices.none(survey.stepper)), TOLERANCE)


def test_a_cap_broken_only_between_the_nodes_is_rejected():
    """The path is a parabola that peaks at t = 0.47, away from the nodes of both meshes."""
    problem = state(
        {"x": "0.47 - t + u"},
        initial={"x": 1},
        horizon=1,
        bounds={"u": (0, 1)},
        running_cost="u^2",
        constraints=["x <= 1.1102"],
    )
    found = inspected(problem, 1, 0)
    assert found.run.x.max() < 1.1102
    assert found.run.paths.max() < 1.1102
    assert found.certificate.failures == ["constraints"]


def test_a_staircase_that_touches_a_falling_cap_on_every_step_is_rejected():
    """No step of it can be raised as a whole, yet following the cap is cheaper."""
    problem = state(
        {"x": "u"},
        initial={"x": 1},
        horizon=1,
        bounds={"u": (0, 2)},
        running_cost="3 - u",
        constraints=["u <= 1 - t/2"],
    )
    flat = inspected(problem, 50, 0.25)
    stairs = Inspection(flat.survey, direct(flat.survey, flat.candidate, Options(), FAR), TOLERANCE)
    assert stairs.cost == pytest.approx(2.25 + 0.25 / 50)
    assert stairs.certificate.failures == ["complementarity"]
    assert problem.solve().cost == pytest.approx(2.25)


def test_a_mesh_that_is_too_coarse_is_rejected():
    assert {"cost", "states"} <= set(inspected(build("saturated"), 10, 0.4).certificate.failures)


def test_a_singular_arc_that_maximises_fails_legendre_clebsch():
    def certificate(cost):
        problem = state(
            {"x": "u"}, initial={"x": 0}, horizon=1, bounds={"u": (-1, 1)}, running_cost=cost
        )
        return problem.certify({"u": 0})

    assert certificate("1 + x^2").passed
    assert certificate("1 - x^2").failures == ["Legendre-Clebsch"]


def test_a_merely_local_minimum_of_the_hamiltonian_is_rejected():
    problem = state(
        {"x": "u"}, initial={"x": 0}, horizon=1, bounds={"u": (0, 1)}, running_cost="1 + u - 2*u^2"
    )
    assert problem.certify({"u": 0}).failures == ["maximum principle"]
    assert problem.certify({"u": 1}).passed
