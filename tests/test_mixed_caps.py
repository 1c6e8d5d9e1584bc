"""Caps with a control in them, such as one on the doses given each day."""

import numpy as np
import pytest
from reference import reintegrate, state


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
    solution = state(
        {"S": "0.02 - 0.5*S*I - (0.02 + u)*S", "I": "0.5*S*I - 0.22*I"},
        initial={"S": 0.95, "I": 0.05},
        horizon=28,
        bounds={"u": (0, 0.2)},
        running_cost="I + 5*u^2",
        peak_cost=peak,
        constraints=[f"u <= {cap}"],
    ).solve(starts=1)
    t = np.linspace(0, 28, 20_000)
    unused = supply(t, solution.at("S", t)) - solution.at("u", t)
    assert unused.min() > -1e-6
    assert unused[t < 6].max() < 1e-3
