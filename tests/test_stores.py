"""Supplies that are stated as a state with a floor, and other limits of 0.

Such a limit has no size of its own, and may leave the optimiser no room.
"""

import warnings

import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp

from epilib._search import switching

SIR = {"S": "-0.4*S*I - v*S", "I": "0.4*S*I - 0.2*I"}
SEED = {"S": 0.99, "I": 0.01}
STOCK = 0.05


def store(top, rate="-v", stock=STOCK, **changes):
    given = {"horizon": 200, "running_cost": "I + 0.001*v", "constraints": ["Z >= 0"]}
    return state(
        SIR | {"Z": rate}, initial=SEED | {"Z": stock}, bounds={"v": (0, top)}, **given | changes
    )


def at_once(top):
    """The cost of using all the stock at full speed, by SciPy alone."""

    def rates(t, y, v):
        s, i, _ = y
        return [-0.4 * s * i - v * s, 0.4 * s * i - 0.2 * i, i + 0.001 * v]

    y = [*SEED.values(), 0]
    for span, v in ((0, STOCK / top), top), ((STOCK / top, 200), 0):
        y = solve_ivp(rates, span, y, args=(v,), rtol=1e-11, atol=1e-14).y[:, -1]
    return y[2]


def quietly(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return problem.solve()


@pytest.mark.parametrize("top", [0.1, 1, 10])
def test_a_stock_is_used_at_full_speed_until_it_is_gone(top):
    solution = quietly(store(top))
    assert solution.cost == pytest.approx(at_once(top), rel=1e-7)
    assert [arc.kind for arc in solution.arcs] == ["upper", "lower"]


@pytest.mark.parametrize("top", [1, 100])
@pytest.mark.parametrize("kind", ["constraints", "final_constraints"])
def test_overdrawing_it_by_a_hundredth_fails_however_wide_the_bound(kind, top):
    problem = store(top, **{"constraints": []} | {kind: ["Z >= 0"]})
    failures = problem.certify({"v": lambda t: top * (t < 1.01 * STOCK / top)}).failures
    assert kind.replace("_", " ") in failures


def test_sharpness_covers_the_cell_in_which_it_runs_out(monkeypatch):
    monkeypatch.setattr(switching, "_by_any_reading", lambda *_, **__: None)
    with pytest.warns(UserWarning, match="junctions"):
        blurred = store(1).solve()
    assert blurred.cost / at_once(1) - 1 < blurred.certificate.checks["sharpness"].value


def test_a_stock_and_a_budget_are_one_problem():
    equations = {
        "S": "-0.5*S*I + 0.02*(1 - S)",
        "E": "0.5*S*I - 0.3*E",
        "I": "0.3*E - (0.17 + w)*I",
    }
    initial = {"S": 0.99832, "E": 0, "I": 0.00168}
    common = {"horizon": 150, "bounds": {"w": (0, 0.3)}, "running_cost": "I + 0.213*w^2*I"}
    budgeted = state(
        equations, initial=initial, budgets=[{"integrand": "w*I", "at_most": 0.0214}], **common
    )
    stocked = state(
        equations | {"Z": "-w*I"}, initial=initial | {"Z": 0.0214}, constraints=["Z >= 0"], **common
    )
    assert stocked.solve().cost == pytest.approx(budgeted.solve().cost, rel=1e-6)


@pytest.mark.parametrize("cost", ["0.003*v^2*S", "0.007*v"])
def test_nothing_is_used_before_the_first_delivery(cost):
    problem = store(0.5, "0.005*step(t - 10) - v*S", 0, running_cost=f"I + {cost}")
    solution = quietly(problem)
    assert solution.at("S", 10) == pytest.approx(problem.simulate({"v": 0}).at("S", 10), rel=1e-6)
    assert solution.at("v", 12) * solution.at("S", 12) == pytest.approx(0.005, rel=1e-3)
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)


def test_a_small_reserve_in_a_large_stock():
    def least(stock, reserve):
        limits = {"constraints": [f"Z >= {reserve}"], "running_cost": "I + v^2", "horizon": 100}
        return store(0.1, "-1e7*v*S", stock, **limits).solve().cost

    assert least(2e6, 100) == pytest.approx(least(2e6 - 100, 0), rel=1e-6)


def both(bounds, constraint):
    return state(
        {"S": "-0.4*(1 - u)*S*I - v*S/30", "I": "0.4*(1 - u)*S*I - 0.2*I"},
        initial=SEED,
        horizon=100,
        bounds={"u": (0, 1), "v": bounds},
        running_cost="I + 0.1*u^2 + 0.5*v^2",
        constraints=[constraint],
    )


@pytest.mark.parametrize(
    ("top", "written", "plain"),
    [
        (1, "1e-7*u <= 1e-7*v", "u <= v"),
        (1, "1e7*u <= 1e7*v", "u <= v"),
        (3, "0.3*u <= 0.1*v", "3*u <= v"),
    ],
)
def test_a_cap_that_constant_controls_meet_exactly_is_kept_in_any_units(top, written, plain):
    solution = both((0, top), written).solve()
    assert (top * solution["u"] - solution["v"]).max() < 1e-5
    assert solution.cost == pytest.approx(both((0, top), plain).solve().cost, rel=1e-6)
