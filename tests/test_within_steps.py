"""Gains that hide within one step of a mesh, beside a cap or a peak, are found and taken."""

import pytest
from reference import reintegrate, state

pytestmark = pytest.mark.filterwarnings("error")


def test_effort_is_let_go_in_the_step_that_follows_a_late_peak():
    """Full effort to the end is 4.4e-6 dearer. No shift of the whole last step shows it."""
    problem = state(
        {"S": "0.014*(1 - S - I) - 0.5916*(1 - u)*S*I", "I": "0.5916*(1 - u)*S*I - 0.0983*I"},
        initial={"S": 0.9867, "I": 0.0133},
        horizon=60,
        bounds={"u": (0, 0.7278)},
        running_cost="I + 0.0125*u^2",
        peak_cost="10.3375*I",
    )
    full, best = problem.simulate({"u": 0.7278}), problem.solve(starts=1)
    assert reintegrate(best)[0][0] < (1 - 4e-6) * reintegrate(full)[0][0]


def test_a_control_that_falls_from_bound_to_bound_at_a_peak_is_not_left_blurred():
    """Each step of the fall touches a bound, and so has no room to shift without flattening."""
    problem = state(
        {"S": "-0.525*(1 - u)*S*I - v*S", "I": "0.525*(1 - u)*S*I - 0.114*I"},
        initial={"S": 0.99481, "I": 0.00519},
        horizon=150,
        bounds={"u": (0, 0.701), "v": (0, 0.0218)},
        running_cost="I + 0.262*(u + u^2) + 2.98*(v + v^2)",
        peak_cost="86.1*I",
    )
    best = problem.solve(starts=1)
    fine = problem.solve(guess=best, starts=1, steps=1000)
    assert best.cost == pytest.approx(fine.cost, rel=5e-7)


@pytest.mark.parametrize("cap", [[], ["u*S <= 0.393"]])
def test_effort_ends_just_before_a_peak_at_the_horizon_that_it_cannot_reach_in_time(cap):
    """It acts on I only through E, so u is 0 at the end, after a fall briefer than a step."""
    problem = state(
        {"S": "-0.52*(1 - u)*S*I", "E": "0.52*(1 - u)*S*I - 0.34*E", "I": "0.34*E - 0.1*I"},
        initial={"S": 0.995, "E": 0, "I": 0.005},
        horizon=25,
        bounds={"u": (0, 0.45)},
        running_cost="I + 0.065*u^2",
        peak_cost="200*I",
        constraints=cap,
    )
    best = problem.solve(starts=1)
    assert best.at("u", 25) < 0.01
    at_the_end = problem.replace(peak_cost=None, final_cost="200*I").solve(starts=1)
    assert best.cost == pytest.approx(at_the_end.cost, rel=5e-7)


def lagged(rate, **rest):
    """A lockdown that takes hold at this rate, in an epidemic that is still rising at the end."""
    return state(
        {"S": "-0.55*(1 - L)*S*I", "I": "0.55*(1 - L)*S*I - 0.16*I", "L": f"{rate}*(u - L)"},
        initial={"S": 0.996, "I": 0.004, "L": 0},
        horizon=25,
        bounds={"u": (0, 0.6)},
        **rest,
    )


@pytest.mark.parametrize("ending", ["peak_cost", "final_cost"])
def test_a_last_arc_far_briefer_than_a_cell(ending):
    """Over the last moments s, the switching function is 0.015 - 170*0.55*S*I*0.76*s."""
    best = lagged(0.76, running_cost="I + 0.015*u", **{ending: "170*I"}).solve(starts=1)
    assert [arc.kind for arc in best.arcs] == ["upper", "lower"]
    brief = 0.015 / (170 * 0.55 * best["S"][-1] * best["I"][-1] * 0.76)
    assert 25 - best.arcs[1].start == pytest.approx(brief, rel=0.02)


def test_effort_ends_before_a_peak_at_the_horizon_in_a_stiff_model():
    best = lagged(200, running_cost="I + 0.015*(u + u^2)", peak_cost="170*I").solve(starts=1)
    full = best.problem.simulate({"u": 0.6})
    assert best.at("u", 25) < 0.01
    assert best.cost < full.cost
