"""Several controls at a linear cost, under caps that have the controls in them."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from epilib._methods import certificate
from epilib._methods.candidate import Prices
from epilib._search import audit, switching

pytestmark = pytest.mark.filterwarnings("error")  # an unresolved junction comes with a warning
EXACT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-14}


def kinds(solution, control):
    return " ".join(arc.kind for arc in solution.arcs if arc.control == control)


def best_switches(rates, start, horizon, laws, guess):
    """SciPy's least cost, the last state, if each law holds until a day of its choice."""

    def cost(days):
        x = [*start, 0]
        for law, span in zip(laws, pairwise([0, *days, horizon]), strict=True):
            x = solve_ivp(rates, span, x, args=(law,), **EXACT).y[:, -1]
        return x[-1]

    return minimize(cost, guess, method="Nelder-Mead", options={"xatol": 1e-2, "fatol": 1e-9})


def test_twin_towns_take_turns_at_a_falling_supply():
    def supply(t):
        return 0.014 * np.exp(-t / 80)

    def rates(t, x, shares):
        s, i, u = x[:2], x[2:4], np.multiply(shares, supply(t))
        return *(-0.3 * s * i - u * s), *(0.3 * s * i - 0.15 * i), i.sum() + 0.5 * u.sum()

    turns = [(1, 0), (0, 1), (1, 0), (0, 0)]
    best = best_switches(rates, [0.999, 0.999, 0.001, 0.001], 200, turns, [20, 35, 80])
    solution = state(
        {f"S{k}": f"-0.3*S{k}*I{k} - u{k}*S{k}" for k in (1, 2)}
        | {f"I{k}": f"0.3*S{k}*I{k} - 0.15*I{k}" for k in (1, 2)},
        initial={"S1": 0.999, "S2": 0.999, "I1": 0.001, "I2": 0.001},
        horizon=200,
        bounds={"u1": (0, 0.05), "u2": (0, 0.05)},
        running_cost="I1 + I2 + 0.5*(u1 + u2)",
        constraints=["u1 + u2 <= 0.014*exp(-t/80)"],
    ).solve()
    assert solution.cost == pytest.approx(best.fun, rel=1e-6)
    assert sorted({arc.start for arc in solution.arcs})[1:] == pytest.approx(best.x, abs=0.05)


def test_one_control_keeps_to_its_floor_while_another_takes_the_rest_of_the_cap():
    def floor(t):
        return 0.0299 * np.exp(-t / 44.8)

    def rates(t, x, law):
        s, i, u = x[:2], x[2:4], np.array(law(floor(t)))
        force = [0.588, 0.408] * s * i
        return *-force, *(force - (0.198 + u) * i), i @ [0.632, 1.19] + u @ [0.0977, 0.409]

    laws = [lambda f: (f, 0), lambda f: (0.167, 0), lambda f: (f, 0.167 - f), lambda f: (f, 0)]
    best = best_switches(rates, [1, 1, 0.00579, 0.000582], 100, laws, [10, 30, 45])
    solution = state(
        {
            "S1": "-0.588*S1*I1",
            "I1": "0.588*S1*I1 - (0.198 + u1)*I1",
            "S2": "-0.408*S2*I2",
            "I2": "0.408*S2*I2 - (0.198 + u2)*I2",
        },
        initial={"S1": 1, "I1": 0.00579, "S2": 1, "I2": 0.000582},
        horizon=100,
        bounds={"u1": (0, 0.22), "u2": (0, 0.16)},
        running_cost="0.632*I1 + 1.19*I2 + 0.0977*u1 + 0.409*u2",
        constraints=["u1 + u2 <= 0.167", "u1 >= 0.0299*exp(-t/44.8)"],
    ).solve(starts=1)
    assert kinds(solution, "u2") == "lower boundary lower"
    assert solution.cost == pytest.approx(best.fun, rel=1e-6)
    assert sorted({arc.start for arc in solution.arcs})[1:] == pytest.approx(best.x, abs=0.05)


def test_a_control_drops_from_a_cap_with_a_brief_delivery_straight_to_a_floor():
    def cap(t):
        return 0.004 + 0.6 * np.exp(-(((t - 17.3) / 0.15) ** 2))

    def rates(t, x, law):
        s, i, u = *x[:2], law(t)
        return -0.38 * s * i - u * s, 0.38 * s * i - 0.16 * i, 9 * i + 14 * u

    delivered = solve_ivp(rates, (0, 20), [0.998, 0.002, 0], args=(cap,), max_step=0.1, **EXACT)
    *start, so_far = delivered.y[:, -1]
    laws = [lambda t: cap(t + 20), lambda t: 0.003 * np.exp(-(t + 20) / 30)]
    best = best_switches(rates, start, 100, laws, [15])
    solution = state(
        {"S": "-0.38*S*I - u*S", "I": "0.38*S*I - 0.16*I"},
        initial={"S": 0.998, "I": 0.002},
        horizon=120,
        bounds={"u": (0, 1)},
        running_cost="9*I + 14*u",
        constraints=["u <= 0.004 + 0.6*exp(-((t - 17.3)/0.15)^2)", "u >= 0.003*exp(-t/30)"],
    ).solve(starts=1)
    assert kinds(solution, "u") == "boundary boundary"
    assert solution.cost == pytest.approx(so_far + best.fun, rel=1e-6)
    assert solution.arcs[1].start == pytest.approx(20 + best.x[0], abs=0.05)


def random_groups(seed, **limits):
    draw, groups = np.random.default_rng(seed).uniform, range(2 + seed % 2)
    everyone = " + ".join(f"I{k}" for k in groups)
    forces = [f"{draw(0.25, 0.45):.3f}*S{k}*(I{k} + 0.05*({everyone}))" for k in groups]
    return state(
        {f"S{k}": f"-{forces[k]} - u{k}*S{k}" for k in groups}
        | {f"I{k}": f"{forces[k]} - 0.15*I{k}" for k in groups},
        initial={f"S{k}": 1 for k in groups} | {f"I{k}": draw(1e-3, 1e-2) for k in groups},
        bounds={f"u{k}": (0, 0.06) for k in groups},
        running_cost=" + ".join(f"{draw(0.6, 2):.2f}*I{k} + 0.7*u{k}" for k in groups),
        constraints=[" + ".join(f"u{k}*S{k}" for k in groups) + " <= 0.025"],
        **{"horizon": 150} | limits,
    )


def test_cells_that_stay_unresolved_follow_a_shared_cap_closely(monkeypatch):
    sharp = random_groups(1).solve(starts=1)
    monkeypatch.setattr(switching, "_readings", lambda *_: [])
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        assert random_groups(1).solve(starts=1).cost == pytest.approx(sharp.cost, rel=5e-5)


def test_sharpness_covers_what_cells_lose_along_a_shared_cap(monkeypatch):
    """Most of the loss comes from giving some of the cap to the wrong control, to fill it."""
    sharp = random_groups(6).solve(starts=1)
    monkeypatch.setattr(switching, "_readings", lambda *_: [])
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        blurred = random_groups(6).solve(starts=1)
    assert 0 < blurred.cost / sharp.cost - 1 < blurred.certificate.checks["sharpness"].value


def test_and_if_a_smooth_control_fills_the_room_that_the_cells_leave(monkeypatch):
    """The cap is then met everywhere, and yet flat cells would cost 0.4% more."""
    problem = state(
        {"S": "-0.543*(1 - u)*S*I - v*S", "I": "0.543*(1 - u)*S*I - 0.15*I"},
        initial={"S": 0.9957, "I": 0.0043},
        horizon=150,
        bounds={"v": (0, 0.1), "u": (0, 0.8)},
        running_cost="I + 0.225*v + 0.0248*(u + u^2)",
        constraints=["v*S/0.1 + u/0.8 <= 0.531"],
    )
    with warnings.catch_warnings(action="ignore"):
        best = problem.solve(starts=1)
    monkeypatch.setattr(switching, "_readings", lambda *_: [])
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        blurred = problem.solve(starts=1)
    assert reintegrate(best)[0][0] < 1.372
    assert blurred.cost / best.cost - 1 < blurred.certificate.checks["sharpness"].value
    assert len(blurred._policy) < 2000


def test_sharpness_fails_if_the_gain_from_a_shared_cap_cannot_be_computed(monkeypatch):
    monkeypatch.setattr(switching, "_readings", lambda *_: [])
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        blurred = random_groups(6).solve(starts=1)
    monkeypatch.setattr(certificate, "vertex", lambda *_: None)
    monkeypatch.setattr(audit, "best_prices", lambda point, _: Prices.none(point.stepper))
    assert blurred.problem.certify(blurred).failures == ["sharpness"]


def test_cells_follow_a_shared_cap_under_a_free_horizon_too(monkeypatch):
    """Their edges cannot slide there, so the cells alone must fill the cap."""
    problem = random_groups(0, horizon=(20, 400), final_constraints=["I0 + I1 <= 0.002"])
    sharp = problem.solve(starts=1)
    monkeypatch.setattr(switching, "_readings", lambda *_: [])
    with pytest.warns(UserWarning, match="junctions were not resolved"):
        assert problem.solve(starts=1).cost == pytest.approx(sharp.cost, rel=1e-4)


@pytest.mark.parametrize("seed", [1, 3])
def test_doses_shared_among_random_groups_have_sharp_junctions(seed):
    solution, groups = random_groups(seed).solve(starts=1), range(2 + seed % 2)
    t = np.linspace(0, 150, 50_001)
    doses = sum(solution.at(f"u{k}", t) * solution.at(f"S{k}", t) for k in groups)
    assert doses.max() == pytest.approx(0.025, rel=1e-5)
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)
    assert solution.problem.certify(solution).passed


@pytest.mark.filterwarnings("ignore:The control passes its certificate")
def test_turns_at_a_cap_that_are_almost_free_to_move_are_no_saddle(monkeypatch):
    """So flat a valley magnifies the least miss of the cap by a step that moves a turn."""
    way_down, falls = certificate.way_down, []

    def watched(*arguments):
        falls.append((found := way_down(*arguments))[0])
        return found

    monkeypatch.setattr(certificate, "way_down", watched)
    first, second = "0.304*(I1+0.104*I2)*S1", "0.364*(I2+0.104*I1)*S2"
    solution = state(
        {
            "S1": f"-{first} - 0.0574*u*S1",
            "I1": f"{first} - 0.142*I1",
            "S2": f"-{second} - 0.0574*v*S2",
            "I2": f"{second} - 0.142*I2",
        },
        initial={"S1": 0.969, "I1": 0.00488, "S2": 0.743, "I2": 0.00455},
        horizon=60,
        bounds={"u": (0, 1), "v": (0, 1)},
        running_cost="I1 + I2 + 0.04*u + 0.029*v",
        constraints=["u*S1 + v*S2 <= 0.49"],
        budgets=[{"integrand": "u*S1", "at_most": 6.96}],
    ).solve(starts=1)
    assert max(falls) <= solution.certificate.checks["second order"].tolerance


def test_an_equal_share_of_a_cap_between_twin_towns_is_a_saddle():
    """A charge on any difference between the towns finds it, and then costs nothing."""
    cost = "I1 + I2 + 0.5*(u1 + u2)"
    problem = state(
        {f"S{k}": f"-0.3*S{k}*I{k} - u{k}*S{k}" for k in (1, 2)}
        | {f"I{k}": f"0.3*S{k}*I{k} - 0.15*I{k}" for k in (1, 2)},
        initial={"S1": 0.999, "S2": 0.999, "I1": 0.001, "I2": 0.001},
        horizon=200,
        bounds={"u1": (0, 0.05), "u2": (0, 0.05)},
        running_cost=cost,
        constraints=["u1*S1 + u2*S2 <= 0.006"],
    )
    fair = problem.replace(running_cost=f"{cost} + 3*(S1 - S2)^2", final_cost="100*(S1 - S2)^2")
    assert problem.certify(fair.solve(starts=1)).failures == ["second order"]


def test_a_step_that_gains_only_by_breaking_the_cap_does_not_make_an_optimum_a_saddle():
    """Just after the first group's turn, a dose for it is all but free, and not allowed."""
    first, second = "0.36*S1*(I1 + 0.0948*I2)", "0.466*S2*(I2 + 0.0948*I1)"
    problem = state(
        {
            "S1": f"-{first} - u*S1",
            "I1": f"{first} - 0.155*I1",
            "S2": f"-{second} - v*S2",
            "I2": f"{second} - 0.155*I2",
        },
        initial={"S1": 0.5, "I1": 0.00328, "S2": 0.5, "I2": 0.0164 / 9},
        horizon=80,
        bounds={"u": (0, 0.071), "v": (0, 0.071)},
        running_cost="I1 + 2.75*I2 + 0.942*(u*S1 + v*S2)",
        constraints=["u*S1 + v*S2 <= 0.0158"],
    )
    solution = problem.solve(starts=1)
    weekly = problem.replace(decision_times=dict.fromkeys("uv", range(0, 80, 7))).solve(starts=1)
    assert "sharpness" not in solution.certificate.checks
    assert solution.cost < weekly.cost
    assert reintegrate(solution)[0] == pytest.approx([solution.cost], rel=1e-6)
