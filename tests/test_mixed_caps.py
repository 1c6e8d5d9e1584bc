"""Caps with a control in them, such as one on the doses given each day."""

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from epilib._discretisation.policy import Mesh, Policy
from epilib._discretisation.stepper import Stepper
from epilib._methods.candidate import Candidate, Options, Prices
from epilib._methods.certificate import Inspection
from epilib._methods.direct import direct
from epilib._methods.ipopt import FAR, NEAR
from epilib._methods.survey import Survey
from epilib._search.refinement import finer


def check(solution, most):
    """The cost is SciPy's, and 10 u I reaches its cap but never passes it, between nodes either."""
    t = np.linspace(0, solution.horizon, 50_001)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)
    assert (10 * solution.at("u", t) * solution.at("I", t)).max() == pytest.approx(most, rel=1e-5)


def test_treatment_passes_from_its_bound_to_its_cap_and_back():
    solution = state(
        {"S": "-0.52*S*I", "I": "0.52*S*I - 0.108*I - 0.5*u*I/(1 + 5*I)"},
        initial={"S": 1, "I": 0.00331},
        horizon=365,
        bounds={"u": (0, 0.6)},
        running_cost="37.5*I + u",
        constraints=["10*u*I <= 0.517"],
    ).solve(starts=1)
    assert "upper boundary upper" in " ".join(arc.kind for arc in solution.arcs)
    assert "sharpness" not in solution.certificate.checks
    check(solution, 0.517)


def test_a_cap_is_kept_between_the_samples_where_a_peak_puts_a_corner_in_the_control():
    force = "0.581*(1 - u)*S*I/1e4"
    solution = state(
        {"S": f"0.005*R - {force}", "I": f"{force} - 0.115*I", "R": "0.115*I - 0.005*R"},
        initial={"S": 1e4, "I": 20.7, "R": 0},
        horizon=120,
        bounds={"u": (0, 0.621)},
        running_cost="8.05*I/1e4 + u^2",
        peak_cost="120*I/1e4",
        constraints=["10*u*I <= 4070"],
    ).solve(starts=1)
    check(solution, 4070)


@pytest.mark.parametrize("peak", [None, "3*I"])
@pytest.mark.parametrize(
    ("cap", "supply"),
    [
        ("0.05*step(t - 5)", lambda t, s: 0.05 * (t >= 5)),
        ("0.0005*t^2", lambda t, s: 0.0005 * t**2),
        ("0.03*(1 + sin(t))", lambda t, s: 0.03 * (1 + np.sin(t))),
        ("0.5*(S - 0.5)^2", lambda t, s: 0.5 * (s - 0.5) ** 2),
    ],
)
def test_a_supply_may_fall_to_nothing(cap, supply, peak):
    """The cap then meets the lower bound. Early on, all of the supply is worth using."""
    solution = vaccination(cap, "I + 5*u^2", peak_cost=peak).solve(starts=1)
    t = np.linspace(0, 28, 20_000)
    unused = supply(t, solution.at("S", t)) - solution.at("u", t)
    assert unused.min() > -1e-6
    assert unused[t < 6].max() < 1e-3


def vaccination(cap, running_cost, **rest):
    return state(
        {"S": "0.02 - 0.5*S*I - (0.02 + u)*S", "I": "0.5*S*I - 0.22*I"},
        initial={"S": 0.95, "I": 0.05},
        horizon=28,
        bounds={"u": (0, 0.2)},
        running_cost=running_cost,
        constraints=[f"u <= {cap}"],
        **rest,
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("cap", "supply"),
    [
        ("0.05*step(t - 5)", lambda t: 0.05 * (t >= 5)),
        ("0.03*(1 + sin(t))", lambda t: 0.03 * (1 + np.sin(t))),
        ("0.1*sin(t/2)^2", lambda t: 0.1 * np.sin(t / 2) ** 2),
    ],
)
def test_at_a_linear_cost_all_of_a_supply_is_used_until_the_best_day_to_stop(cap, supply):
    def cost(stop):
        def rates(t, y):
            s, i, u = *y[:2], supply(t) * (t < stop)
            return 0.02 - 0.5 * s * i - (0.02 + u) * s, 0.5 * s * i - 0.22 * i, i + 2 * u

        return solve_ivp(rates, (0, 28), [0.95, 0.05, 0], rtol=1e-10, atol=1e-12).y[2, -1]

    solution = vaccination(cap, "I + 2*u").solve()
    t = np.linspace(0, 28, 20_000)
    assert (solution.at("u", t) - supply(t)).max() < 1e-6
    best = minimize_scalar(cost, bounds=(5.5, 12)).fun
    assert solution.cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("slope", [0.004, 0.0055, 0.007])
def test_a_straight_cap_is_kept_exactly_where_it_takes_over_from_a_bound(slope):
    """Only a bound that the cap presses the control against is a reason to ease it."""
    problem = vaccination(f"0.23 - {slope}*t", "I + 0.01*u^2")
    survey = Survey(Stepper(problem._task))
    start = survey.timeline.first(28, 100).with_control(0.01)
    with np.errstate(all="ignore"):
        found = direct(survey, Candidate(start, Prices.none(survey.stepper)), Options(), FAR)
        found = direct(survey, found, Options(), NEAR)
    t = 0.03 / slope + np.linspace(-1, 1, 20_001)
    u = found.policy.control(*found.policy.mesh.locate(t))[:, 0]
    assert u == pytest.approx(np.minimum(0.2, 0.23 - slope * t), abs=1e-3)
    assert (u + slope * t).max() < 0.23 * (1 + 2e-8)


@pytest.mark.parametrize("most", [0.43, 0.61, 0.8, 0.93])
def test_the_corner_is_sharp_where_a_rising_cap_hands_over_to_the_bound(most):
    """The control is as near to 2 as it may be."""
    problem = state(
        {"x": "u"},
        initial={"x": 1},
        horizon=1,
        bounds={"u": (0, most)},
        running_cost="(2 - u)^2",
        constraints=["u <= 0.1 + 3*t"],
    )
    rising = (1.9**3 - (2 - most) ** 3) / 9
    held = (2 - most) ** 2 * (1 - (most - 0.1) / 3)
    assert problem.solve(starts=1).cost == pytest.approx(rising + held, rel=5e-7)


def test_a_mesh_is_refined_although_one_of_its_steps_has_shrunk_to_nothing():
    """That happens when two junctions meet."""
    problem = state(
        {"I": "0.3*I*(1 - I) - u*I"},
        initial={"I": 0.1},
        horizon=20,
        bounds={"u": (0, 1)},
        running_cost="I + u",
        constraints=["u*I <= 0.05"],
    )
    survey = Survey(Stepper(problem._task))
    t, scheme = np.array([0.0, 10, 10, 20]), survey.runs[0].policy.mesh.scheme
    policy = Policy(Mesh(t, np.zeros(3, bool), scheme), np.full((3, 3, 1), 0.2))
    found = Inspection(survey, Candidate(policy, Prices.none(survey.stepper)), 1e-7)
    assert survey.pair(finer(found).policy).excess(1e-7) <= 1 < found.pair.excess(1e-7)
