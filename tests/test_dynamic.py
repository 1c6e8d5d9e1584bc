"""Dynamic programming on a grid, against closed forms, brute force and known optima."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import CASES, build, state

from epilib import InputError
from epilib._methods import dynamic_grid
from epilib.dynamic import value_function

pytestmark = pytest.mark.filterwarnings("error:The grid is too", "error:Some controls may")
SMALL = {"points": 201, "steps": 20}


def regulator(equation="u", **changes):
    """The value is x^2 tanh(1 - t), and the feedback is -x tanh(1 - t)."""
    statement = {"initial": {"x": 1}, "horizon": 1, "bounds": {"u": (-2, 2)}}
    return state({"x": equation}, **statement | {"running_cost": "x^2 + u^2"} | changes)


def holds(found, optimum, accuracy):
    """The measured error covers the true one and is small, and the feedback is nearly optimal."""
    assert abs(found.value - optimum) <= found.error <= accuracy * abs(optimum)
    assert found.cost == pytest.approx(optimum, rel=accuracy / 5)


@pytest.fixture(scope="module")
def regulated():
    return value_function(regulator(), points=801, steps=40, levels=41)


def test_the_value_and_the_feedback_have_their_closed_forms(regulated):
    holds(regulated, np.tanh(1), 5e-3)
    x, values, best = regulated.axes["x"], regulated.values(0.5), regulated.feedback(0.5)["u"]
    known = ~np.isnan(values)
    assert np.allclose(values[known], x[known] ** 2 * np.tanh(0.5), atol=3e-3)
    assert np.allclose(best[known], -x[known] * np.tanh(0.5), atol=0.12)
    assert regulated.at(0.5, {"x": 1.5}) == pytest.approx(2.25 * np.tanh(0.5), rel=2e-3)


def test_a_steep_logistic_switch_keeps_its_place():
    """x is paid for only until t = 1/2, so the value is that of the shorter horizon."""
    cost = "x^2/(1 + exp(k*(t - when))) + u^2"
    problem = regulator(running_cost=cost, parameters={"k": 3000, "when": 0.5})
    assert value_function(problem, **SMALL).value == pytest.approx(np.tanh(0.5), rel=0.05)


def test_no_value_is_given_where_a_control_can_leave_the_grid(regulated):
    x = regulated.axes["x"]
    room = np.minimum(x - x[0], x[-1] - x) - 2 * 0.5  # what is left after going flat out
    blank = np.isnan(regulated.values(0.5))
    assert blank[room < -0.05].all() and not blank[room > 0.05].any()
    assert (np.isnan(regulated.feedback(0.5)["u"]) == blank).all()
    for far in (3, 100):
        with pytest.raises(InputError, match="off the grid"):
            regulated.at(0.5, {"x": far})


def test_a_reach_that_was_underestimated_is_not_silent(monkeypatch):
    monkeypatch.setattr(dynamic_grid, "_padded", lambda low, high, log: (low, high))
    monkeypatch.setattr("epilib.dynamic.reach", lambda *given: np.array([[0.5, 0.5, 1.5]]))
    with pytest.warns(UserWarning, match="may lead off the grid"):
        value_function(regulator(), **SMALL)
    monkeypatch.setattr("epilib.dynamic.reach", lambda *given: np.array([[0.9, 0.9, 1.5]]))
    with pytest.raises(RuntimeError, match="leaves the grid"):
        value_function(regulator(), **SMALL)


def test_the_error_shrinks_with_the_grid():
    errors = [
        value_function(regulator(), points=40 * k + 1, steps=4 * k, levels=10 * k + 1).error
        for k in (2, 8)
    ]
    assert errors[1] < errors[0] / 4


def test_a_maximum_keeps_its_sign():
    found = value_function(regulator(running_cost="-x^2 - u^2", maximize=True), **SMALL)
    holds(found, -np.tanh(1), 0.03)
    assert found.at(0, {"x": 1}) == found.value and np.nanmax(found.values(0)) < 0


@pytest.mark.parametrize(
    ("price", "integral"),  # with x' = price*u, the least of u^2 + 2x(1) is 2 - integral of price^2
    [
        ("step(t - 0.33)", 0.67),
        ("abs(t - 0.5)", 1 / 12),
        ("min(1, max(0, 3*t - 1))", 4 / 9),
        ("step(t - 0.501) - step(t - 0.511)", 0.01),
    ],
)
def test_corners_in_time(price, integral):
    problem = regulator(f"({price})*u", running_cost="u^2", final_cost="2*x")
    found = value_function(problem, points=101, steps=20, levels=41)
    assert (2 - found.value, 2 - found.cost) == pytest.approx((integral, integral), rel=0.03)


def test_a_brief_smooth_event_is_not_stepped_over():
    problem = regulator("u + 100*exp(-((t - 0.53)/0.003)^2)", running_cost="u^2", final_cost="2*x")
    found = value_function(problem, points=101, steps=4)
    assert found.value == pytest.approx(1 + 0.6 * np.sqrt(np.pi), rel=1e-4)


def test_it_finds_the_better_of_two_local_optima():
    """Treatment that saturates. Living with the disease is a local optimum, at 75.19."""
    statement = {"initial": {"I": 0.7}, "horizon": 100, "bounds": {"u": (0, 1.5)}}
    equations = {"I": "0.5*I*(1 - I) - 0.1*I - u*I/(1 + 3*I)"}
    found = value_function(state(equations, running_cost="I + 2.2*u^2", **statement))
    holds(found, 53.4210811, 0.01)
    assert np.allclose(np.diff(np.log(found.axes["I"]), 2), 0)


@pytest.mark.parametrize(("name", "states"), [("saturated", "SI"), ("pulses", "SVI")])
def test_the_papers_optima_are_confirmed_without_the_recovered(name, states):
    options = {"points": 61, "steps": 30} if name == "saturated" else {"points": 31}
    found = value_function(build(name), **options)
    assert list(found.axes) == list(states)
    holds(found, CASES[name]["expected"]["cost"], 5e-3)
    figure = found.plot()
    assert [figure.axes[0].get_xlabel(), figure.axes[1].get_ylabel()[:4]] == ["$S$", "best"]
    plt.close(figure)


def test_discrete_time_agrees_with_trying_every_policy():
    """The cost is concave in each control, so the best policy uses only the bounds."""
    problem = regulator(
        "x + 0.3*t - u", discrete=True, horizon=4, running_cost="-(x - 1.4)^2 + u", final_cost="2*x"
    )
    best = min(problem.simulate({"u": u}).cost for u in product((-2, 2), repeat=4))
    holds(value_function(problem, levels=3), best, 1e-4)


def test_pulses_at_both_ends_and_two_controls():
    """Each dose v is worth the time left plus 1, and each w twice that; both cost their square."""
    problem = state(
        {"x": "0"},
        jumps={"x": "x - v - 2*w"},
        initial={"x": 9},
        horizon=2,
        bounds={"v": (0, 3), "w": (0, 3)},
        pulse_times=[0, 1, 2],
        running_cost="x",
        final_cost="x",
        pulse_cost="v^2 + w^2",
    )
    found = value_function(problem, points=11, levels=13)
    assert found.value == pytest.approx(27 - 5 * (9 + 4 + 1) / 4) == found.cost
    assert np.allclose([found.solution["v"], found.solution["w"]], [[1.5, 1, 0.5], [3, 2, 1]])


def test_a_state_that_starts_at_zero_can_have_a_logarithmic_axis():
    problem = regulator("1e-5 + 10*x*(1 - u)", initial={"x": 0}, bounds={"u": (0, 1)})
    found = value_function(problem, log=["x"], steps=10)
    assert found.axes["x"][0] == 0 and found.axes["x"][1] < 1e-7
    assert found.value == pytest.approx(found.cost, rel=1e-2)


def test_levels_that_all_miss_the_optimum_show_in_the_error():
    """Both grids choose u = 0, and so agree with each other."""
    problem = regulator("0", bounds={"u": (0, 1e4)}, running_cost="x + (u - 1)^2")
    with pytest.warns(UserWarning, match="too coarse"):
        found = value_function(problem, points=5, steps=3)
    assert (found.value, found.cost, found.error) == pytest.approx((2, 1, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("equation", "horizon", "optimum"),  # each saves the integral of (what u does to x(T))^2
    [
        ("(1 + cos(2*pi*t))*u/4", 10, 2 - 15 / 16),  # a step holds a whole season
        ("(1 + cos(6*pi*t))*u/4", 10, 2 - 15 / 16),  # or three
        ("2*t*step(1 - t)*u", 30, 2 - 4 / 3),  # both grids have one step before the corner
        ("1 - x + u", 200, 2 - 1 / 2),  # only the last moments count
    ],
)
def test_a_control_that_should_change_within_a_step_shows_in_the_error(equation, horizon, optimum):
    problem = regulator(equation, horizon=horizon, running_cost="u^2", final_cost="2*x")
    with pytest.warns(UserWarning, match="too coarse|off the grid"):
        found = value_function(problem, points=51, steps=10, levels=41)
    assert 0.1 < found.value - optimum < found.error < 4 * (found.value - optimum)


def test_states_that_only_a_faster_control_reaches_are_not_silent():
    """No constant control moves x over a step, so the grid is far too narrow."""
    problem = regulator("sin(2*pi*t)*u", horizon=4, running_cost="u^2", final_cost="100 + 2*x")
    with pytest.warns(UserWarning, match="may lead off the grid"):
        value_function(problem, points=11, steps=4)


def test_a_state_may_fall_to_the_smallest_numbers():
    """The best is to divide x by 1000 at every step, which takes it below 1e-308."""
    statement = {"horizon": 105, "bounds": {"u": (0.001, 1)}, "running_cost": "x"}
    found = value_function(regulator("u*x", discrete=True, **statement), levels=3)
    holds(found, 1 / 0.999, 0.01)


def chain(links):
    equations = {"a": "u - a", "b": "a - b", "c": "b - c", "d": "c - d"}
    statement = {"initial": dict.fromkeys("abcd", 1), "horizon": 1, "bounds": {"u": (0, 1)}}
    return state(equations, parameters={"k": links}, running_cost="a + k*d", **statement)


def test_a_state_matters_only_through_terms_that_are_not_zero():
    assert list(value_function(chain(0), **SMALL).axes) == ["a"]
    with pytest.raises(InputError, match="at most 3 states that matter.*a, b, c, d"):
        value_function(chain(1))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"budgets": [{"integrand": "u", "at_most": 1}]}, {}, "budgets"),
        ({"constraints": ["x <= 2"]}, {}, "handle constraints"),
        ({"final_constraints": ["x <= 2"]}, {}, "final_constraints"),
        ({"peak_cost": "x"}, {}, "peak_cost"),
        ({"decision_times": {"u": [0]}}, {}, "decision_times"),
        ({"horizon": (1, 2)}, {}, "free horizon"),
        ({"bounds": {"u": (0, None)}}, {}, "open bounds"),
        ({"bounds": dict.fromkeys("uvwz", (0, 1))}, {}, "over 3 controls"),
        ({"discrete": True}, {"steps": 5}, "steps is for continuous"),
        ({"running_cost": "sqrt(x) + u^2"}, {}, "not finite|blows up"),
        ({"equation": "5*x^2 + u"}, {}, "blows up"),
        ({}, {"ranges": {"x": (0, 2)}}, "can take x from -1 to 3"),
        ({}, {"ranges": {"y": (0, 2)}}, "not a state that matters"),
        ({}, {"log": ["x"]}, "cannot be logarithmic"),
        ({}, {"points": 2}, "at least 3"),
        ({}, {"points": 200_000, "levels": 1001, "steps": 3}, "too large"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(changes, options, message):
    with pytest.raises(InputError, match=message):
        value_function(regulator(**changes), **options)


def test_a_time_off_the_grid_is_refused(regulated):
    with pytest.raises(InputError, match="The nearest is 0.5"):
        regulated.feedback(0.51)
