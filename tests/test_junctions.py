"""Arcs that a hundred cells do not show, or whose ends they misplace."""

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize

from epilib._discretisation.stepper import Stepper
from epilib._methods import junctions
from epilib._methods.arcs import Junction, Law
from epilib._methods.candidate import Options
from epilib._methods.direct import optimise
from epilib._methods.ipopt import NEAR
from epilib._methods.layout import Layout
from epilib._methods.program import Program
from epilib._methods.survey import Survey
from epilib._search import switching

pytestmark = pytest.mark.filterwarnings("error")  # an unresolved junction comes with a warning
EXACT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


def kinds(solution, control="u"):
    return " ".join(arc.kind for arc in solution.arcs if arc.control == control)


def lockdown(beta, gamma, seed, most, **rest):
    return state(
        {"S": f"-{beta}*(1 - u)*S*I", "I": f"{beta}*(1 - u)*S*I - {gamma}*I"},
        initial={"S": 1 - seed, "I": seed},
        bounds={"u": (0, most)},
        **rest,
    )


def treatment(beta, sigma, gamma, seed, most, **rest):
    return state(
        {"S": f"-{beta}*S*I", "E": f"{beta}*S*I - {sigma}*E", "I": f"{sigma}*E - ({gamma} + u)*I"},
        initial={"S": 1 - seed, "E": 0, "I": seed},
        bounds={"u": (0, most)},
        **rest,
    )


def test_a_last_push_leaves_the_cap_and_the_rebound_just_touches_it():
    """The touch moves in time with the push, which must not be taken for a saddle.

    SciPy rides the cap until a day of its choice, and then pushes at a level of its choice for
    just as long as keeps the rebound under the cap.
    """
    beta, gamma, seed, cap = 0.493, 0.217, 9.57e-4, 0.0637

    def run(x, span, control, **more):
        def rates(_, x):
            force = beta * (1 - control(x[0])) * x[0] * x[1]
            return -force, force - gamma * x[1], 91.8 * x[1] ** 2 + 2.07 * control(x[0])

        return solve_ivp(rates, span, x, dense_output=True, **EXACT, **more)

    def rebound(s, i, _):
        return i + s - gamma / beta * (1 + np.log(s * beta / gamma))

    free = run([1 - seed, seed, 0], (0, 20), lambda s: 0, events=lambda _, x: x[1] - cap)
    riding = run(free.y_events[0][0], (free.t_events[0][0], 46), lambda s: 1 - gamma / beta / s)

    def cost(choice):
        day, level = choice
        push = run(riding.sol(day), (day, day + 8), lambda s: level)
        end = brentq(lambda t: rebound(*push.sol(t)) - cap, day, day + 8)
        return run(push.sol(end), (end, 150), lambda s: 0).y[2, -1]

    best = minimize(cost, [40, 0.4], method="Nelder-Mead", bounds=[(38, 43), (0.3, 0.6)])
    solution = lockdown(
        beta,
        gamma,
        seed,
        0.609,
        horizon=150,
        running_cost="91.8*I^2 + 2.07*u",
        constraints=[f"I <= {cap}"],
    ).solve(starts=1)
    assert kinds(solution) == "lower boundary singular lower"
    assert solution.cost == pytest.approx(best.fun, rel=1e-6)
    assert solution.arcs[2].start == pytest.approx(best.x[0], abs=0.1)


@pytest.mark.parametrize(
    ("rates", "rest", "arcs"),
    [
        (
            (0.473, 0.328, 0.13, 2.41e-3, 0.292),
            {"horizon": 250, "running_cost": "10.2*I^2 + 1.52*u"},
            "lower singular lower",
        ),
        (
            (0.482, 0.474, 0.187, 3.52e-4, 0.213),
            {"horizon": 365, "running_cost": "3.59*I + 1.8*u", "constraints": ["I <= 0.072"]},
            "lower boundary singular lower",
        ),
    ],
)
def test_a_singular_arc_has_no_jump_inside_it(rates, rest, arcs):
    """Near each end, the control is what the inside of the arc would make it."""
    solution = treatment(*rates, **rest).solve(starts=1)
    assert kinds(solution) == arcs
    arc = solution.arcs[-2]
    for end, inward in (arc.start, 1), (arc.end, -1):
        first, second, third = solution.at("u", end + inward * np.array([0.001, 0.3, 0.6]))
        assert first == pytest.approx(2 * second - third, abs=0.003)


def test_a_brief_boundary_arc_is_found_at_the_start_of_a_singular_one():
    beta, gamma = 0.407, 0.219
    solution = state(
        {"S": f"-{beta}*(1 - u)*S*I - v*S", "I": f"{beta}*(1 - u)*S*I - {gamma}*I"},
        initial={"S": 0.99855, "I": 0.00145},
        horizon=150,
        bounds={"u": (0, 0.604), "v": (0, 0.00352)},
        running_cost="66.3*I^2 + 1.18*u + 4.02*v",
        constraints=["I <= 0.0564"],
    ).solve(starts=1)
    assert kinds(solution) == "lower boundary singular lower"
    t = np.linspace(solution.arcs[1].start, solution.arcs[1].end, 50)[1:-1]
    assert solution.at("u", t) == pytest.approx(1 - gamma / beta / solution.at("S", t), abs=1e-5)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)


def test_a_falling_supply_is_followed_for_only_two_cells():
    solution = state(
        {"S": "-0.363*S*I", "I": "0.363*S*I - (0.191 + u)*I"},
        initial={"S": 0.99776, "I": 0.00224},
        horizon=150,
        bounds={"u": (0, 0.116)},
        running_cost="21.3*I^2 + 4.51*u",
        constraints=["u <= 0.116*exp(-t/150)"],
    ).solve(starts=1)

    def cost(days):
        x = [0.99776, 0.00224, 0]
        for span, on in ((0, days[0]), 0), (days, 1), ((days[1], 150), 0):

            def rates(t, x, on=on):
                force, u = 0.363 * x[0] * x[1], on * 0.116 * np.exp(-t / 150)
                return -force, force - (0.191 + u) * x[1], 21.3 * x[1] ** 2 + 4.51 * u

            x = solve_ivp(rates, span, x, **EXACT).y[:, -1]
        return x[2]

    best = minimize(cost, [26, 32], method="Nelder-Mead", options={"fatol": 1e-10})
    assert kinds(solution) == "lower boundary lower"
    assert solution.cost == pytest.approx(best.fun, rel=1e-7)
    assert solution.arcs[1][2:] == pytest.approx(best.x, abs=0.015)


def test_arcs_with_more_equations_than_unknowns_never_reach_ipopt(monkeypatch):
    """With no junction to move, nothing can meet the budget. Such a program can crash IPOPT."""
    monkeypatch.setattr("casadi.nlpsol", lambda *_: pytest.fail("IPOPT was called"))
    budgets = [{"integrand": "u", "equals": 3}]
    problem = lockdown(0.5, 0.2, 1e-3, 0.6, horizon=50, running_cost="I + u", budgets=budgets)
    survey = Survey(Stepper(problem._task))
    policy = survey.timeline.first(50, 64).with_control(0.6)
    assert optimise(survey, Layout(survey, policy, [], []), Options(), NEAR).failure


def test_an_iterate_whose_states_have_run_away_stops_ipopt():
    """With such derivatives, one factorisation can take minutes, and cannot be interrupted."""
    survey = Survey(Stepper(lockdown(0.5, 0.2, 1e-3, 0.6, horizon=50, running_cost="I + u")._task))
    policy = survey.timeline.first(50, 64).with_control(0.6)
    program = Program(survey, survey.stepper.forward(policy), Layout(survey, policy, [], []))
    sound, lost = (program.jacobian([*program.guess[:-1], last], []) for last in (1e3, 1e12))
    assert np.isfinite(sound[1].nonzeros()).all()
    assert np.isfinite(lost[0].full()).all()
    assert np.isnan(lost[1].nonzeros()).all()


def test_a_control_passes_from_its_own_cap_to_that_of_a_state():
    problem = lockdown(
        0.766,
        0.214,
        4.72e-4,
        0.679,
        horizon=250,
        running_cost="1.3*I + 1.5*u + 0.5*u*sin(t/9)",
        constraints=["I <= 0.195", "u <= 0.679*(0.7 + 0.3*step(t - 62))"],
    )
    solution = problem.solve()
    assert kinds(solution) == "lower boundary boundary lower"
    assert solution["I"].max() == pytest.approx(0.195, rel=1e-5)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)


@pytest.mark.parametrize(("iterations", "enough"), [(0, False), (14, False), (200, True)])
def test_arcs_are_given_up_when_their_work_is_spent(iterations, enough):
    """x falls to 0 at full speed, until t = 1. The junction starts far from there."""
    problem = state(
        {"x": "u"}, initial={"x": 1}, horizon=2, bounds={"u": (-1, 0)}, running_cost="x^2"
    )
    survey = Survey(Stepper(problem._task))
    sharpener = junctions.Sharpener(survey, Options(), iterations * 64)
    arcs = [Junction(0.0, 0, Law("lower")), Junction(0.5, 0, Law("upper"))]
    with np.errstate(all="ignore"):
        sharp = sharpener.sharpen(survey.timeline.first(2, 64), arcs)
    assert (sharp is not None) == enough
    assert sharpener.work >= -64  # the start counts as an iterate too
    if enough:
        assert sharp[1][1].time == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("twin", "extra"),
    [({"peak_cost": "57.1*I"}, 57.1 * 0.22), ({"constraints": ["I <= 0.22", "2*I <= 0.44"]}, 0)],
)
def test_no_arcs_are_tried_along_two_caps_that_are_one(twin, extra, monkeypatch):
    """The equations of such arcs are singular, and one iteration on them can take minutes."""
    given = {"horizon": 100, "running_cost": "9.77*I + 3.18*u", "constraints": ["I <= 0.22"]}
    alone = lockdown(0.337, 0.1, 0.00128, 0.82, **given)
    cost = alone.solve(starts=1).cost + extra
    monkeypatch.setattr(junctions, "_move", lambda *_: pytest.fail("arcs were tried"))
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        assert alone.replace(**twin).solve(starts=1).cost == pytest.approx(cost, rel=1e-4)


def test_a_stiff_model_passes_from_a_control_s_cap_to_a_singular_arc():
    """The latent period is twenty minutes, so the arcs are nearly those without it."""
    given = {"horizon": 250, "running_cost": "79*I^2 + 2.02*u", "constraints": ["u*S <= 0.096"]}
    stiff = treatment(0.456, 69.9, 0.159, 1.42e-4, 0.16, **given).solve(starts=1)
    plain = prompt_treatment(0.456, 0.159, 1.42e-4, 0.16, **given).solve(starts=1)
    assert kinds(stiff) == kinds(plain) == "lower boundary upper singular lower"
    assert [a.end for a in stiff.arcs] == pytest.approx([a.end for a in plain.arcs], rel=0.02)
    assert reintegrate(stiff, stiff=True)[0] == pytest.approx([stiff.cost], rel=1e-6)


def test_arcs_whose_revision_leads_nowhere_get_a_finer_mesh(monkeypatch):
    """As when the maximum principle asks for an arc so brief that it vanishes again."""
    given = {"horizon": 150, "running_cost": "0.388*I + 0.74*u", "constraints": ["I <= 0.0751"]}
    problem = lockdown(0.273, 0.108, 1.53e-3, 0.824, **given)
    usual = problem.solve(starts=1)
    monkeypatch.setattr(switching, "_revised", lambda _, arcs: arcs)
    stuck = problem.solve(starts=1)
    assert kinds(stuck) == kinds(usual)
    assert stuck.cost == pytest.approx(usual.cost, rel=1e-6)


def prompt_treatment(beta, gamma, seed, most, **rest):
    return state(
        {"S": f"-{beta}*S*I", "I": f"{beta}*S*I - ({gamma} + u)*I"},
        initial={"S": 1 - seed, "I": seed},
        bounds={"u": (0, most)},
        **rest,
    )


@pytest.mark.parametrize(
    "problem",
    [
        prompt_treatment(
            0.304, 0.15, 3.2e-4, 0.172, horizon=150, running_cost="76.2*I^2 + 0.535*u"
        ),
        prompt_treatment(
            0.415,
            0.12,
            3.32e-4,
            0.19,
            horizon=100,
            running_cost="59.7*I^2 + 0.311*u",
            constraints=["I <= 0.209", "u <= 0.19*(0.75 + 0.25*sin(t/15))"],
        ),
        lockdown(
            "0.643*(1 + 0.2*cos(t/30))",
            0.211,
            0.00115,
            0.681,
            horizon=250,
            running_cost="1.51*I + 2.33*u",
            peak_cost="39.8*I",
        ),
    ],
    ids=["a residual from the integration", "a cap that meets a bound", "negative multipliers"],
)
def test_junctions_are_resolved_in_spite_of(problem):
    solution = problem.solve(starts=1)
    assert "sharpness" not in solution.certificate.checks
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)


def test_a_peak_that_is_grazed_again_after_it_is_left_has_sharp_junctions():
    solution = state(
        {"S": "-0.353*S*I", "I": "0.353*S*I - (0.0843 + u)*I"},
        initial={"S": 0.99567, "I": 0.00433},
        horizon=100,
        bounds={"u": (0, 0.812)},
        running_cost="0.841*I + 4.92*u",
        peak_cost="533*I",
    ).solve(starts=1)
    assert kinds(solution) == "lower boundary singular lower"
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)
