"""Campaigns that are far briefer than the horizon, and could empty the pool that they act on.

Vaccinating everyone is stationary to every order that can be seen, and yet not the best.
"""

import pytest
from campaigns import SEED, by_scipy, towns
from reference import reintegrate, state
from scipy.optimize import minimize_scalar

SIR = {"S": "-0.5*S*I - u*S", "I": "0.5*S*I - 0.2*I"}


def campaign(price=0.2, **changes):
    given = {"horizon": 365, "bounds": {"u": (0, 2)}, "running_cost": f"I + {price}*u*S"}
    return state(**{"equations": SIR, "initial": SEED} | given | changes)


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
    for guess in None, {"u": lambda t: 2 * (t < 7)}:
        assert problem.solve(guess=guess).cost == pytest.approx(best.fun, rel=1e-6)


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


@pytest.mark.parametrize(
    ("rate", "bounds", "full"),
    [("2*(1 - u)", (0, 1), 0), ("(1 + u)", (-1, 1), 1), ("(-u)", (-2, 0), -2)],
)
def test_whichever_level_of_the_control_does_nothing(rate, bounds, full):
    problem = campaign(
        equations=SIR | {"S": f"-0.5*S*I - {rate}*S"},
        bounds={"u": bounds},
        running_cost=f"I + 0.2*{rate}*S",
    )
    best = minimize_scalar(lambda days: by_scipy(days, 2, 365) @ [1, 0.2], bounds=(0.45, 2))
    assert problem.certify({"u": full}).failures == ["second order"]
    assert problem.solve().cost == pytest.approx(best.fun, rel=1e-6)


def test_of_several_ways_off_a_plateau_the_deepest_is_taken():
    """Cutting back to u = 0 gains a little. Only cutting back to u = -1 leads off."""
    problem = state(
        {"S": "-0.45*S*I - 0.75*(u + 1)*S", "I": "0.45*S*I - 0.18*I"},
        initial={"S": 0.998, "I": 0.002},
        horizon=500,
        bounds={"u": (-1, 1)},
        running_cost="I + 0.225*(u + 1)*S",
    )
    assert problem.solve().cost == pytest.approx(0.2557058, rel=1e-6)  # by SciPy, over its length


def test_leaving_a_cap_is_no_way_off_a_plateau_under_a_large_fixed_cost():
    def least(fixed):
        return state(
            {"S": "-0.474*(1 - u)*S*I", "I": "0.474*(1 - u)*S*I - 0.15*I"},
            initial={"S": 0.995, "I": 0.005},
            horizon=150,
            bounds={"u": (0, 1)},
            running_cost=f"I + 0.032*u + {fixed}",
            final_cost=f"-150*{fixed}",
            constraints=["u <= 0.33"],
        ).solve()

    assert least(1).cost == pytest.approx(least(0).cost, rel=1e-5)


def test_and_passes_where_they_do():
    assert campaign(price=0.0001).certify({"u": 2}).passed


@pytest.mark.parametrize(
    ("count", "level", "days", "horizon"), [(3, 0.5, 5, 200), (2, 1, 2.5, 365), (2, 1, 4, 365)]
)
def test_ample_doses_are_shared_and_none_is_wasted(count, level, days, horizon):
    infection, doses = by_scipy(days, level, horizon)
    solution = towns(count, level, doses, horizon).solve()
    assert solution.cost < count * infection * (1 + 1e-5)
