"""What a mesh must not miss: brief events, fast rates, and states that all but vanish."""

from math import exp, log, pi, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from reference import HARD, reintegrate, state
from scipy.sparse import linalg

from epilib import ConvergenceError
from epilib._discretisation.stepper import Stepper
from epilib._methods import curves
from epilib._methods.candidate import Options
from epilib._methods.survey import Survey
from epilib._search.local import _first
from epilib._search.refinement import culprit

#: Each adds up to 1, around day 80.3 of a year.
EVENTS = {
    "tanh": "(tanh(100*(t - 79.8)) - tanh(100*(t - 80.8)))/2",
    "gaussian": f"exp(-((t - 80.3)/0.001)^2)/{0.001 * sqrt(pi)!r}",
    "step": "100*(step(t - 80.295) - step(t - 80.305))",
}
YEAR = {"initial": {"x": 1}, "horizon": 365, "bounds": {"u": (0, 1)}}


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_simulate_resolves_a_brief_event(event):
    solution = state({"x": f"({event})*x - u*x"}, **YEAR).simulate({"u": 0.001})
    assert solution.at("x", [79, 82]) == pytest.approx([exp(-0.079), exp(1 - 0.082)], rel=1e-6)


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_solve_and_certify_resolve_a_brief_event(event):
    """The event adds 1 to x, and the best constant effort takes half of the total away."""
    problem = state({"x": f"{event} - u"}, **YEAR, running_cost="365*u^2", final_cost="x^2")
    assert problem.solve(starts=1).cost == pytest.approx(2, rel=1e-6)
    assert problem.certify({"u": 1 / 365}).passed
    assert problem.certify({"u": 0.5 / 365}).failures == ["maximum principle"]


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_a_brief_event_in_the_cost_alone_is_paid_for(event):
    """Effort pays only until the event: 80.3 (u^2 - u/10) is least at u = 1/20."""
    problem = state({"x": "-u/10"}, **YEAR, running_cost=f"({event})*x + u^2")
    assert problem.simulate({"u": 0}).cost == pytest.approx(1, rel=1e-6)
    solution = problem.solve(starts=1)
    assert solution.at("u", [79, 82]) == pytest.approx([0.05, 0], abs=1e-4)
    assert solution.cost == pytest.approx(1 - 80.3 / 400, rel=1e-3)


def test_a_brief_event_cannot_slip_over_a_cap():
    problem = state({"x": "u"}, **YEAR, running_cost="u^2")
    capped = problem.replace(constraints=["x + exp(-((t - 80.3)/0.001)^2) <= 1.9"])
    assert capped.certify({"u": 0}, tol=1e-6).failures == ["constraints"]


@pytest.mark.parametrize(("rate", "start"), [(1e3, 0), (1e6, 0), (1e6, 0.99), (1e10, 0.99)])
def test_a_fast_compartment_follows_a_slow_one(rate, start):
    problem = state(
        {"x": "-u*x", "y": f"{rate}*(x - y)"},
        initial={"x": 1, "y": start},
        horizon=100,
        bounds={"u": (0, 1)},
        running_cost="y",
    )
    solution, t = problem.simulate({"u": 0.05}), np.geomspace(0.1 / rate, 100, 60)
    fading = np.exp(-rate * t)
    exact = rate / (rate - 0.05) * (np.exp(-0.05 * t) - fading) + start * fading
    assert solution.at("y", t) == pytest.approx(exact, abs=2e-6)
    lag = (exact[-1] - start) / rate
    assert solution.cost == pytest.approx((1 - exp(-5)) / 0.05 - lag, rel=2e-7)


@pytest.mark.parametrize("rate", [1e8, 1e10])
def test_an_empty_compartment_fills_in_a_billionth_of_the_horizon(rate):
    given = {"initial": {"x": 1, "y": 0}, "horizon": 100, "running_cost": "y"}
    problem = state({"x": "-u*x", "y": f"{rate}*(x - y)"}, **YEAR | given)
    solution, t = problem.simulate({"u": 0.05}), np.array([100 / rate, 1e-3, 1, 100])
    assert solution.at("y", t) == pytest.approx(np.exp(-0.05 * t), rel=1e-6)
    assert solution.cost == pytest.approx((1 - exp(-5)) / 0.05, rel=2e-7)


@pytest.mark.parametrize("rate", [1e3, 1e7, 1e10])
def test_a_curve_is_right_within_the_transient_that_a_jump_starts(rate):
    given = {"initial": {"y": 0}, "decision_times": {"u": [0, 50]}}
    solution = state({"y": f"{rate}*(u - y)"}, **YEAR | given).simulate({"u": [0, 1]})
    t = 50 + np.geomspace(0.1, 1e3, 30) / rate
    assert solution.at("y", t) == pytest.approx(1 - np.exp(-rate * (t - 50)), abs=2e-6)


@pytest.mark.parametrize("method", ["sweep", "direct"])
def test_a_stiff_regulator_has_the_cost_of_its_slow_part(method):
    """y follows x within a millionth, and the cost for x alone is tanh(T)."""
    problem = state(
        {"x": "u", "y": "1e6*(x - y)"},
        initial={"x": 1, "y": 1},
        horizon=2,
        bounds={"u": (-5, 5)},
        running_cost="y^2 + u^2",
    )
    solution = problem.solve(method, starts=1)
    assert solution.cost == pytest.approx(np.tanh(2), rel=3e-6)
    assert problem.certify(solution).passed


def within_host(speed):
    """The same infection, with virus that is made and cleared so many times as fast."""
    description = HARD["hiv_within_host"]["problem"]
    parameters = description["parameters"] | {"p": 3000 * speed, "c": 23 * speed}
    return state(**description | {"parameters": parameters})


@pytest.mark.parametrize("speed", [1, 1000])
def test_a_virus_that_falls_through_many_orders_rebounds_on_time(speed):
    solution = within_host(speed).simulate({"u": lambda t: 0.9 * (t < 100)})
    totals, path = reintegrate(solution, stiff=True, breaks=[100])
    assert solution["V"].min() > 0
    assert solution.at("V", 100) < 1e-25
    assert solution.at("V", 100) == pytest.approx(path["V"][4001], rel=1e-3, abs=0)
    assert solution.cost == pytest.approx(totals[0], rel=1e-6)


def test_faster_turnover_is_solved_too():
    solution = within_host(100).solve(starts=1)
    assert solution["V"].min() > 0
    assert solution.cost == pytest.approx(reintegrate(solution, stiff=True)[0][0], rel=1e-6)


@pytest.mark.parametrize("depth", [40, 200])
def test_a_state_comes_back_from_a_deep_trough(depth):
    """log x falls to -depth at t = 50, and is 0 again at t = 100."""
    problem = state({"x": f"{depth / 1250}*(t - 50)*x - u"}, **YEAR | {"horizon": 100})
    solution, t = problem.simulate({"u": 0}), np.array([25, 50, 100])
    exact = np.exp(depth * ((t / 50 - 1) ** 2 - 1))
    assert solution.at("x", t) == pytest.approx(exact, rel=1e-5, abs=0)


def test_two_fast_states_come_back_from_a_trough_by_feeding_each_other():
    """Each alone decays at 100. Together they fall 60 e-folds, and regain them in 0.3 days."""
    problem = state(
        {"x": "300*u*y - 100*x", "y": "300*u*x - 100*y"},
        initial={"x": 1, "y": 1},
        horizon=100,
        bounds={"u": (0, 1)},
        final_cost="1 + x",
        decision_times={"u": [0, 0.6, 99.7]},
    )
    assert problem.simulate({"u": [0, 1 / 3, 1]}).cost == pytest.approx(2, rel=1e-6)


def test_a_curve_that_cannot_keep_its_relative_accuracy_brings_a_warning(monkeypatch):
    def give_up(*_):
        raise ConvergenceError("too many steps")

    monkeypatch.setattr(curves, "resolve", give_up)
    solution = state({"x": "-x - u"}, **YEAR | {"horizon": 10}).simulate({"u": 0})
    with pytest.warns(UserWarning, match="relative accuracy"):
        assert solution.at("x", 1) == pytest.approx(exp(-1), rel=1e-6)


#: Each is (1 + tanh(5 (t - 120)))/2, but has a part that overflows a float.
SWITCHES = [
    "1/(1 + exp(-10*(t - 120)))",
    "1 - 1/(1 + exp(10*(t - 120)))",
    "1 - 1/(1 + exp(10.0*t - 1200.0))",
    "exp(k*(t - when))/(1 + exp(k*(t - when)))",
]
STEEP = YEAR | {"parameters": {"k": 10, "when": 120}}


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_steep_logistic_switch_is_one_however_it_is_written(switch):
    """Without effort x ends at 1 + 245/49, and the best constant effort takes half of that away."""
    costs = {"running_cost": "365*u^2", "final_cost": "x^2"}
    problem = state({"x": f"({switch})/49 - u"}, **STEEP, **costs)
    assert problem.simulate({"u": 0}).at("x", [100, 365]) == pytest.approx([1, 6], rel=1e-6)
    assert problem.solve(starts=1).cost == pytest.approx(18, rel=1e-6)


def test_a_steep_gompertz_switch_is_late_by_eulers_constant():
    solution = state({"x": "exp(-exp(-k*(t - when))) - u"}, **STEEP).simulate({"u": 0})
    assert solution.at("x", 365) == pytest.approx(1 + 245 - np.euler_gamma / 10, rel=1e-6)


def test_a_steep_soft_corner_in_the_cost_is_solved():
    """Each unit of x over 0 costs 1, and u = 1/2 leaves it far above the corner."""
    problem = state(
        {"x": "-u"},
        initial={"x": 3},
        horizon=1,
        bounds={"u": (0, 1)},
        running_cost="u^2",
        final_cost="log(1 + exp(1000*x))/1000",
    )
    assert problem.solve(starts=1).cost == pytest.approx(2.75, rel=1e-6)


@pytest.mark.parametrize("cap", ["I <= 0.04", "u*S <= 0.3", "0.4*(1 - u)*S*W <= 0.005"])
def test_a_cap_is_ridden_beside_a_fast_reservoir(cap):
    """W follows I within a second, so the cost is nearly that of the model in which it is I."""
    slow = {"S": "-0.4*(1 - u)*S*W", "I": "0.4*(1 - u)*S*W - 0.15*I"}
    given = {"horizon": 200, "bounds": {"u": (0, 0.8)}, "running_cost": "u^2 + 50*I^2"}
    start = {"S": 1, "I": 1e-3}
    stiff = state(slow | {"W": "1e5*(I - W)"}, initial=start | {"W": 1e-3}, **given)
    plain = state(slow, definitions={"W": "I"}, initial=start, **given)
    found, known = (p.replace(constraints=[cap]).solve(starts=1) for p in (stiff, plain))
    assert found.cost == pytest.approx(known.cost, rel=1e-5)
    assert found.cost > 1.001 * plain.solve(starts=1).cost


@pytest.mark.parametrize("caps", [[], ["u*S <= 3.5e7"]])
def test_a_control_may_speed_up_a_fast_decay(caps):
    """Infected mosquitoes M settle in minutes, so the cost is nearly that with M at its balance."""
    slow = {"S": "-0.416*S*M", "I": "0.416*S*M - 0.144*I"}
    given = {"horizon": (182.5, 365), "bounds": {"u": (0, 0.805)}, "constraints": caps}
    given |= {"running_cost": "144*I/6e7 + u^2", "final_cost": "1825*I/6e7"}
    start = {"S": 6e7, "I": 6720}
    fast = {"M": "1000*(I/6e7*(1 - M) - (1 + 3*u)*M)"}
    stiff = state(slow | fast, initial=start | {"M": 0}, **given)
    plain = state(slow, definitions={"M": "I/(I + 6e7*(1 + 3*u))"}, initial=start, **given)
    assert stiff.solve(starts=1).cost == pytest.approx(plain.solve(starts=1).cost, rel=1e-4)


def lockdown_with_a_latency_of_minutes(beta, sigma, gamma, seed, most, **rest):
    force = f"{beta}*(1 - u)*S*I"
    return state(
        {"S": f"-{force}", "E": f"{force} - {sigma}*E", "I": f"{sigma}*E - {gamma}*I"},
        initial={"S": 1 - seed, "E": 0, "I": seed},
        bounds={"u": (0, most)},
        **rest,
    )


def test_the_leaps_of_a_fast_state_take_a_few_dozen_steps_each():
    given = {"horizon": 140, "running_cost": "I", "decision_times": {"u": range(0, 140, 14)}}
    problem = lockdown_with_a_latency_of_minutes(0.4, 500, 0.15, 1e-3, 0.8, **given)
    solution = problem.simulate({"u": [0, 0.8] * 5})
    assert reintegrate(solution, stiff=True)[0] == pytest.approx([solution.cost], rel=1e-8)
    assert len(solution._policy) < 700  # of which 200 are the least for a simulation


@pytest.mark.parametrize(("peak", "worst"), [(5, "peak"), (0.5, "states")])
def test_an_error_in_a_new_transient_does_not_hide_the_progress_of_a_refinement(peak, worst):
    assert culprit(SimpleNamespace(ratios={"cost": 0.9, "states": 1e5, "peak": peak})) == worst


def test_a_long_ride_along_a_cap_is_certified_with_sparse_factors(monkeypatch):
    """Its second optimum has 3,000 steps, on which the largest pivots would fill 500 MB."""
    fills, splu = [], linalg.splu

    def measured(matrix, **options):
        factors = splu(matrix, **options)
        fills.append(factors.nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(linalg, "splu", measured)
    lockdown_with_a_latency_of_minutes(
        *(0.482, 293.0, 0.169, 0.00896, 0.807),
        horizon=200,
        running_cost="54.9*I + 1.42*u/0.807",
        final_constraints=["I <= 0.000795"],
        constraints=["u <= 0.807*(0.8 + 0.2*cos(t/21.8))"],
    ).solve()
    assert 1 < max(fills) < 10


def test_an_effort_that_acts_through_a_fast_state_stops_just_before_the_end():
    """A dose at T - s has had 1 - exp(-200 s) of its effect by T, and costs half of the whole."""
    problem = state(
        {"x": "-W", "W": "200*(u - W)"},
        initial={"x": 20, "W": 0},
        horizon=20,
        bounds={"u": (0, 1)},
        running_cost="u/2",
        final_cost="x",
    )
    solution, idle = problem.solve(), log(2) / 200
    assert [arc.kind for arc in solution.arcs] == ["upper", "lower"]
    assert 20 - solution.arcs[-1].start == pytest.approx(idle, rel=1e-3)
    assert solution.cost == pytest.approx(10 + idle / 2 + 1 / 400, rel=1e-7)
    assert problem.certify({"u": 1}).failures == ["maximum principle"]


@pytest.mark.parametrize("rate", [200, 5000])
def test_an_effort_that_clears_a_fast_state_waits_while_it_fills(rate):
    """At rest W + u/4 is least for u = 1 and W = 1/2, which W takes log(2)/rate to reach."""
    problem = state(
        {"W": f"{rate}*(1 - (1 + u)*W)"},
        initial={"W": 0},
        horizon=20,
        bounds={"u": (0, 3)},
        running_cost="W + u/4",
    )
    solution = problem.solve()
    assert [arc.kind for arc in solution.arcs] == ["lower", "singular", "lower"]
    assert solution.at("u", [1, 10, 19]) == pytest.approx(1, abs=1e-3)
    assert solution.cost == pytest.approx(15 + (log(2) / 2 - 0.75) / rate, rel=1e-7)


def test_a_singular_arc_through_a_fast_state_is_certified_on_few_cells():
    """Pulses beat a steady effort here, but only by about the fast state's delay."""
    given = {
        "horizon": 80,
        "bounds": {"u": (0, 0.785)},
        "running_cost": "5.3*I^2 + 0.228*u",
        "budgets": [{"integrand": "u", "at_most": 13.25}],
    }
    delayed = {"S": "-0.57*S*W", "I": "0.57*S*W - 0.145*I", "W": "129*((1 - u)*I - W)"}
    problem = state(delayed, initial={"S": 0.9885, "I": 0.0115, "W": 0.0115}, **given)
    with pytest.warns(UserWarning, match=r"made of 1?\d\d straight pieces"):
        solution = problem.solve(starts=1)
    assert reintegrate(solution, stiff=True)[0][0] == pytest.approx(solution.cost, rel=1e-6)
    prompt = {"S": "-0.57*(1 - u)*S*I", "I": "0.57*(1 - u)*S*I - 0.145*I"}
    steady = state(prompt, initial={"S": 0.9885, "I": 0.0115}, **given).solve()
    assert solution.cost == pytest.approx(problem.simulate(steady).cost, rel=1e-3)


def lockdown_that_takes_hold_at(rate, **rest):
    force = "0.4*(1 - m)*S*I"
    return state(
        {"S": f"-{force}", "I": f"{force} - 0.15*I", "m": f"{rate}*(u - m)"},
        initial={"S": 0.99, "I": 0.01, "m": 0},
        horizon=100,
        bounds={"u": (0, 0.7)},
        **rest,
    )


@pytest.mark.parametrize("rate", [100, 10_000])
def test_a_fast_state_that_empties_is_not_followed_down_to_nothing(rate):
    problem = lockdown_that_takes_hold_at(
        rate, running_cost="I", decision_times={"u": range(0, 100, 20)}
    )
    solution = problem.simulate({"u": [0, 0.7, 0, 0.7, 0]})
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-7)
    assert len(solution._policy) < 1000
    assert solution.at("m", 80 + 50 / rate) == pytest.approx(0.7 * exp(-50), rel=1e-4, abs=0)


@pytest.mark.parametrize(("rate", "end"), [(50, 50), (200, 10), (200, 20)])
def test_a_state_that_underflows_does_not_go_negative(rate, end):
    problem = lockdown_that_takes_hold_at(rate, decision_times={"u": [0, end]})
    assert problem.simulate({"u": [0.7, 0]})["m"].min() == 0


@pytest.mark.parametrize("rate", [100, 3000])
def test_a_singular_arc_through_a_lag_has_the_junctions_of_the_prompt_one(rate):
    """But earlier by the lag, to first order."""
    cost = "10*I^2 + 0.29*u"
    prompt = state(
        {"S": "-0.4*(1 - u)*S*I", "I": "0.4*(1 - u)*S*I - 0.15*I"},
        initial={"S": 0.99, "I": 0.01},
        horizon=100,
        bounds={"u": (0, 0.7)},
        running_cost=cost,
    ).solve()
    lagged = lockdown_that_takes_hold_at(rate, running_cost=cost).solve()
    assert [arc.kind for arc in lagged.arcs] == ["lower", "singular", "lower"]
    assert lagged.arcs[1][2:] == pytest.approx(np.subtract(prompt.arcs[1][2:], 1 / rate), abs=0.01)
    assert lagged.cost == pytest.approx(reintegrate(lagged)[0][0], rel=1e-7)
    assert lagged.cost == pytest.approx(prompt.cost, rel=1e-6)


@pytest.mark.parametrize("rate", [30, 3000])
def test_the_first_mesh_is_stable_for_a_fast_state_that_is_at_rest(rate):
    """With no effort, L stays 0 and shows no error. An optimiser would get lost in shaking it."""
    problem = state(
        {"x": "-L*x", "L": f"{rate}*(u - L)"},
        initial={"x": 1, "L": 0},
        horizon=30,
        bounds={"u": (0, 1)},
        running_cost="x + u^2",
    )
    with np.errstate(all="ignore"):
        survey = Survey(Stepper(problem._task))
        mesh = _first(survey, survey.timeline.first(30, 10), Options()).policy.mesh
    assert mesh.scheme.damps == (rate == 3000)
    assert mesh.scheme.damps or rate * mesh.h.max() < 2.78
