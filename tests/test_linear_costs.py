"""Lockdowns at a linear cost: riding a cap, suppressing under it, and switching many times."""

import numpy as np
import pytest
from multistart import lowest_cost
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epilib._discretisation.stepper import Stepper
from epilib._methods.candidate import Options
from epilib._methods.descent import descend
from epilib._methods.survey import FIRST_MESH, Survey

EXACT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-30}
unresolved = pytest.mark.filterwarnings("ignore:.*junctions were not resolved")


def seir(beta, gamma, seed, most, **changes):
    equations = {
        "S": f"-{beta}*(1 - u)*S*I",
        "E": f"{beta}*(1 - u)*S*I - 0.2*E",
        "I": f"0.2*E - {gamma}*I",
    } | changes.pop("equations", {})
    initial = dict.fromkeys(equations, 0) | {"S": 1, "I": seed}
    given = {"initial": initial, "bounds": {"u": (0, most)}, "running_cost": "u"}
    return state(equations, **given | changes)


def infected_after_one_spell(beta, gamma, seed, most, spell, horizon):
    """I at the horizon in `seir`, after a full lockdown from the start, by SciPy alone."""
    x = [1, 0, seed]
    for span, rate in ((0, spell), beta * (1 - most)), ((spell, horizon), beta):

        def rates(_, x, rate=rate):
            force = rate * x[0] * x[2]
            return [-force, force - 0.2 * x[1], 0.2 * x[1] - gamma * x[2]]

        x = solve_ivp(rates, span, x, first_step=1e-3, **EXACT).y[:, -1]
    return x[2]


def hospital():
    """The lockdown reaches the cap only through E and I, so that it pays to switch on and off."""
    wards = {"H": "0.007*I - 0.1*H"}
    return seir(0.6, 0.14, 1e-3, 0.85, equations=wards, horizon=150, constraints=["H <= 0.003"])


@pytest.mark.filterwarnings("error")
def test_a_cap_that_is_ridden_to_the_horizon_has_its_closed_form():
    """Along the cap, u = 1 - gamma/(beta S), and S falls at the steady rate gamma times the cap."""
    beta, gamma, cap, horizon = 0.5, 0.12, 0.01, 250
    free = solve_ivp(
        lambda _, x: [-beta * x[0] * x[1], (beta * x[0] - gamma) * x[1]],
        (0, horizon),
        [1, 1e-4],
        events=lambda _, x: x[1] - cap,
        **EXACT,
    )
    entry, first = free.t_events[0][0], free.y_events[0][0, 0]
    last = first - gamma * cap * (horizon - entry)

    solution = state(
        {"S": f"-{beta}*(1 - u)*S*I", "I": f"{beta}*(1 - u)*S*I - {gamma}*I"},
        initial={"S": 1, "I": 1e-4},
        horizon=horizon,
        bounds={"u": (0, 0.8)},
        running_cost="u",
        constraints=[f"I <= {cap}"],
    ).solve()
    assert [arc.kind for arc in solution.arcs] == ["lower", "boundary"]
    assert solution.cost == pytest.approx(
        horizon - entry - np.log(first / last) / (beta * cap), rel=1e-6
    )


def test_one_long_suppression_beats_holding_the_cap():
    model, horizon, cap, rise = (0.49, 0.17, 1e-05, 0.8), 250, 0.01, 1 / 500
    spell = brentq(lambda t: infected_after_one_spell(*model, t, horizon) - cap, 90, horizon - 1)
    given = {"horizon": horizon, "constraints": [f"I <= {cap}"]}
    solution = seir(*model, running_cost=f"u*(1 + {rise}*t)", **given).solve()
    assert solution.cost == pytest.approx(model[-1] * (spell + rise * spell**2 / 2), rel=1e-5)


def test_a_total_lockdown_that_empties_a_compartment_is_resolved():
    """With u = 1 from the start, E stays at exactly 0, and then leaps up."""
    problem = seir(0.4, 0.14, 1e-5, 1, horizon=365, running_cost="500*I + 0.3*u")
    solution = problem.solve(guess={"u": lambda t: float(t < 140)}, starts=1)
    assert [arc.kind for arc in solution.arcs] == ["upper", "lower"]
    spell = solution.arcs[0].end
    for other in spell - 0.5, spell + 0.5:
        assert problem.simulate({"u": lambda t, end=other: float(t < end)}).cost > solution.cost
    assert reintegrate(solution, stiff=True)[0] == pytest.approx([solution.cost], rel=1e-6)


@unresolved
def test_unresolved_switches_slide_to_full_or_no_lockdown():
    solution = hospital().solve()
    totals, states = reintegrate(solution)
    assert totals == pytest.approx([solution.cost], rel=1e-6)
    assert states["H"].max() == pytest.approx(0.003, rel=1e-5)
    between = [arc for arc in solution.arcs if arc.kind not in ("lower", "upper")]
    assert sum(arc.end - arc.start for arc in between) < 0.5
    assert len(solution.arcs) > 8


def test_a_descent_goes_on_after_it_has_passed_over_a_cap():
    """On its way down from a full lockdown, it is over the cap for dozens of iterations."""
    survey = Survey(Stepper(hospital()._task))
    full, none = (survey.timeline.first(150, FIRST_MESH).with_control(u) for u in (0.85, 0))
    with np.errstate(all="ignore"):
        above, below = (descend(survey, start, Options()) for start in (full, none))
    assert above.feasible
    assert above.cost == pytest.approx(below.cost, rel=0.05)


@unresolved
def test_a_cap_is_ridden_when_the_latent_period_is_minutes():
    """E is then all but absent, so the cost is nearly that of the model without it."""
    given = {"horizon": 300, "constraints": ["I <= 0.02"]}
    fast = {"E": "0.3*(1 - u)*S*I - 200*E", "I": "200*E - 0.12*I"}
    absent = {"E": "0", "I": "0.3*(1 - u)*S*I - 0.12*I"}
    stiff, plain = (seir(0.3, 0.12, 1e-4, 0.7, equations=e, **given) for e in (fast, absent))
    assert stiff.solve(starts=1).cost == pytest.approx(plain.solve(starts=1).cost, rel=2e-3)


@unresolved
def test_a_singular_arc_that_a_fast_state_spoils_stays_on_its_cells():
    """W lags I by a minute. Switching that fast gains little, but the arc is no minimum."""
    slow = {"S": "-0.4*(1 - u)*S*W", "I": "0.4*(1 - u)*S*W - 0.15*I"}
    given = {"horizon": 200, "bounds": {"u": (0, 0.8)}, "running_cost": "0.5*u + 100*I^2"}
    start = {"S": 1, "I": 1e-3}
    stiff = state(slow | {"W": "2000*(I - W)"}, initial=start | {"W": 0}, **given).solve(starts=1)
    plain = state(slow, definitions={"W": "I"}, initial=start, **given).solve(starts=1)
    assert "singular" in [arc.kind for arc in plain.arcs]
    assert "sharpness" in stiff.certificate.checks
    assert stiff.cost == pytest.approx(plain.cost, rel=1e-4)
    assert len(stiff.t) < 2000


@unresolved
def test_switches_slide_under_a_budget_and_a_free_horizon():
    """Sliding squeezes some cells to nothing, and the rest must keep their own controls."""
    force = "0.55*(1 + 0.25*cos(t/45))*S*M"
    problem = state(
        {"S": f"-{force}", "I": f"{force} - 0.117*I", "M": "I/1e4*(1 - M) - (1 + 3*u)*M"},
        initial={"S": 1e4, "I": 24.5, "M": 0},
        horizon=(182.5, 365),
        bounds={"u": (0, 0.64)},
        running_cost="6.03*(I/1e4)^2 + u",
        final_cost="1825*I/1e4",
        budgets=[{"integrand": "u", "at_most": 90.4}],
    )
    solution = problem.solve()
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)
    assert solution.cost < problem.simulate({"u": 0}, horizon=solution.horizon).cost


@unresolved
def test_an_unresolved_answer_with_a_free_horizon_passes_at_the_first_attempt():
    force = "0.693*(1 - u)*S*I"
    problem = state(
        {"S": f"-{force} - v*S", "E": f"{force} - 0.469*E", "I": "0.469*E - 0.21*I"},
        initial={"S": 0.999499, "E": 0, "I": 0.000501},
        horizon=(75, 150),
        bounds={"u": (0, 0.804), "v": (0, 0.00528)},
        running_cost="37.2*I^2 + 3.26*u + 6.4*v",
        final_cost="1360*I",
        constraints=["I <= 0.0638", "u <= 0.804*exp(-t/150)"],
    )
    search = problem._search(starts=1)
    assert not search.failures
    assert {"horizon", "sharpness"} <= set(search.answers[0].found.certificate.checks)


def test_a_first_run_that_is_pushed_out_of_its_valley_is_made_again_more_gently():
    """Nets, treatment and spraying against a disease that mosquitoes carry."""
    description = {
        "equations": {
            "I": "0.429*(1 - u)*V*(1 - I) - (0.06 + v)*I",
            "V": "0.304*(1 - u)*I*(M - V) - (0.135 + w)*V",
            "M": "0.135 - (0.135 + w)*M",
        },
        "initial": {"I": 0.203, "V": 0.157, "M": 1},
        "horizon": 200,
        "bounds": {"u": (0, 0.49), "v": (0, 0.378), "w": (0, 0.274)},
        "running_cost": "I + 0.0867*u + 0.176*v + 0.812*w",
    }
    assert reintegrate(state(**description).solve())[0][0] <= lowest_cost(description, starts=4)
