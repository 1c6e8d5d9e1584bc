"""The sweep's ways of meeting a budget, and the compiled loop under it."""

import casadi as ca
import numpy as np
import pytest
from reference import CASES, build, state

from epilib import ConvergenceError
from epilib._discretisation.loop import Loop
from epilib._search import runner


@pytest.mark.parametrize("name", ["discrete_budget_50", "free_horizon_budget_100"])
def test_the_plain_sweep_meets_a_budget_too_but_more_slowly(name):
    joint, plain = build(name).solve(starts=1), build(name).solve(relaxation=0.3)
    assert joint.method == plain.method == "sweep"
    assert plain.cost == pytest.approx(CASES[name]["expected"]["cost"], rel=1e-6)
    assert joint.multipliers == pytest.approx(plain.multipliers, rel=1e-5)
    assert joint.horizon == pytest.approx(plain.horizon, rel=1e-5)
    assert 3 * len(joint.history) < len(plain.history)


@pytest.mark.parametrize("discrete", [False, True])
def test_an_infinite_curvature_does_not_make_a_bound_look_optimal(discrete):
    problem = state(
        {"x": "x - u" if discrete else "-u"},
        discrete=discrete,
        initial={"x": 10},
        horizon=5,
        bounds={"u": (0, 100)},
        running_cost="u^1.5",
        final_cost="x",
    )
    assert not problem.certify({"u": 0}).passed
    assert problem.solve("sweep")["u"] == pytest.approx(4 / 9, rel=1e-4)  # where 1.5 sqrt(u) = 1


def test_a_chained_loop_feeds_each_row_to_the_next():
    x, step = ca.SX.sym("x", 2), ca.SX.sym("step")
    loop = Loop([x, step], [ca.vertcat(x[1], x[0] + step), x[0]])
    steps = np.arange(2500.0)[:, None]  # more than one call's worth
    expected = [(1.0, 2.0)]
    for (value,) in steps:
        expected.append((expected[-1][1], expected[-1][0] + value))
    chain, seen = loop.chain(len(steps), np.array(expected[0]), steps)
    assert np.array_equal(chain, expected)
    assert np.array_equal(seen, chain[:-1, :1])


def substitutes():
    """The two share one price, and v does a little more. So the optimum is that of v alone."""
    force = "0.4*(1 - u - 1.001*v)*S*I"
    return state(
        {"S": f"-{force}", "I": f"{force} - 0.15*I"},
        initial={"S": 1, "I": 1e-3},
        horizon=100,
        bounds={"u": (0, 0.6), "v": (0, 0.6)},
        running_cost="10*I + 5*(u + v)^2",
    )


@pytest.mark.parametrize("starts", [1, None])
def test_a_sweep_that_crawls_between_two_substitutes_hands_over_to_the_direct_method(starts):
    both = substitutes()
    solution, alone = both.solve(starts=starts), both.replace(bounds={"u": (0, 0), "v": (0, 0.6)})
    assert solution.cost == pytest.approx(alone.solve(starts=1).cost, rel=2e-7)
    assert solution.alternatives == []


def test_a_crawling_sweep_that_passes_is_kept_if_the_direct_method_blows_up(monkeypatch):
    def blow_up(*_, **__):
        raise ConvergenceError("The model blows up.")

    monkeypatch.setattr(runner, "direct", blow_up)
    solution = substitutes().solve()
    assert solution.method == "sweep"
    assert solution.certificate.passed
