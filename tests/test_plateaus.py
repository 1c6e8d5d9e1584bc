"""Campaigns that are far briefer than the horizon, and could empty the pool that they act on.

Vaccinating everyone is stationary to every order that can be seen, and yet not the best.
"""

import numpy as np
import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

SIR = {"S": "-0.5*S*I - u*S", "I": "0.5*S*I - 0.2*I"}
SEED = {"S": 0.999, "I": 0.001}


def campaign(price=0.2, **changes):
    given = {"horizon": 365, "bounds": {"u": (0, 2)}, "running_cost": f"I + {price}*u*S"}
    return state(**{"equations": SIR, "initial": SEED} | given | changes)


def by_scipy(days, level, horizon):
    """The days of infection and the doses, if the vaccination lasts so long."""
    y = [*SEED.values(), 0, 0]
    for span, u in ((0, days), level), ((days, horizon), 0):

        def rates(t, y, u=u):
            cases = 0.5 * y[0] * y[1]
            return [-cases - u * y[0], cases - 0.2 * y[1], y[1], u * y[0]]

        y = solve_ivp(rates, span, y, rtol=1e-11, atol=1e-15).y[:, -1]
    return y[2:]


@pytest.mark.parametrize(
    ("level", "horizon", "price"), [(2, 365, 0.2), (0.5, 730, 0.2), (1, 200, 0.2), (1, 730, 0.03)]
)
@pytest.mark.parametrize("starts", [None, 1])
def test_a_campaign_stops_before_everyone_is_vaccinated(level, horizon, price, starts):
    best = minimize_scalar(
        lambda days: by_scipy(days, level, horizon) @ [1, price], bounds=(0.9 / level, 4 / level)
    )
    problem = campaign(price, horizon=horizon, bounds={"u": (0, level)})
    solution = problem.solve(guess={"u": level}, starts=starts)
    assert solution.cost == pytest.approx(best.fun, rel=1e-6)
    assert [arc.kind for arc in solution.arcs] == ["upper", "lower"]
    assert solution.arcs[0].end == pytest.approx(best.x, rel=0.01)


DAILY = {"S": "(S - 0.5*S*I)*(1 - u)", "I": "0.8*I + 0.5*S*I"}
KINDS = {
    "continuous": {},
    "daily": {"equations": DAILY, "discrete": True, "bounds": {"u": (0, 0.5)}},
    "quadratic": {"running_cost": "I + 0.2*(u + u^2/100)*S"},
    "capped": {"constraints": ["I <= 0.1"]},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_last_doses_are_saved_however_time_runs(kind):
    problem = campaign(**KINDS[kind])
    everyone = problem.simulate({"u": problem.bounds["u"][1]})
    assert reintegrate(problem.solve())[0][0] < 0.85 * everyone.cost


def test_weekly_decisions_cross_the_ridge_to_a_slower_campaign():
    """A lower level in the first week vaccinates later, which at first costs more than it saves."""
    problem = campaign(decision_times={"u": list(range(0, 365, 7))})
    best = minimize_scalar(lambda level: by_scipy(7, level, 365) @ [1, 0.2], bounds=(0.15, 0.3))
    assert problem.certify({"u": 2}).passed
    assert problem.solve().cost == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("kind", ["continuous", "daily", "capped"])
def test_vaccinating_everyone_is_rejected_where_the_last_doses_do_not_pay(kind):
    problem = campaign(**KINDS[kind])
    assert problem.certify({"u": problem.bounds["u"][1]}).failures == ["second order"]


def test_even_if_either_of_two_controls_would_empty_the_pool():
    problem = campaign(
        equations=SIR | {"S": "-0.5*S*I - (u + v)*S"},
        bounds={"u": (0, 1), "v": (0, 1)},
        running_cost="I + 0.2*(u + v)*S",
    )
    assert problem.certify({"u": 1, "v": 1}).failures == ["second order"]
    assert problem.solve().cost == pytest.approx(campaign().solve().cost, rel=1e-6)


def test_and_passes_where_they_do():
    assert campaign(price=0.0001).certify({"u": 2}).passed


def towns(count, level, supply, horizon):
    numbers = range(count)
    equations, initial = {}, {}
    for k in numbers:
        equations |= {f"S{k}": f"-0.5*S{k}*I{k} - u{k}*S{k}", f"I{k}": f"(0.5*S{k} - 0.2)*I{k}"}
        initial |= {f"{name}{k}": value for name, value in SEED.items()}
    doses = " + ".join(f"u{k}*S{k}" for k in numbers)
    return state(
        equations,
        initial=initial,
        horizon=horizon,
        bounds={f"u{k}": (0, level) for k in numbers},
        running_cost=" + ".join(f"I{k}" for k in numbers),
        budgets=[{"integrand": doses, "at_most": count * supply}],
    )


@pytest.mark.parametrize(
    ("count", "level", "days", "horizon"), [(3, 0.5, 5, 200), (2, 1, 2.5, 365), (2, 1, 4, 365)]
)
def test_ample_doses_are_shared_and_none_is_wasted(count, level, days, horizon):
    infection, doses = by_scipy(days, level, horizon)
    solution = towns(count, level, doses, horizon).solve()
    assert solution.cost < count * infection * (1 + 1e-5)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("order", ["", ">=", "<="])
@pytest.mark.parametrize(("days", "saddle"), [(6.5, True), (40, False)])
def test_an_equal_split_is_judged_alike_if_the_towns_are_ranked(count, order, days, saddle):
    """Scarce doses should go to some towns alone, and ample ones to all. Ranking costs nothing."""
    level = 0.05 if saddle else 0.06
    problem = towns(count, level, by_scipy(days, level, 200)[1], 200)
    ranks = [f"u{k} {order} u{k + 1}" for k in range(count - 1) if order]
    equal = dict.fromkeys(problem.bounds, lambda t: np.where(t < days, level, 0))
    failures = problem.replace(constraints=ranks).certify(equal).failures
    assert failures == ["second order"] * saddle
