"""A budget of treatments is met by treating a few of many cases, or most of a few."""

import pytest
from reference import reintegrate, state


def treatment(beta, seed, top, cost, doses, horizon=150, waning=0):
    return state(
        {
            "S": f"-{beta}*S*I + {waning}*(1 - S)",
            "I": f"{beta}*S*I - (0.15 + {waning} + w)*I",
        },
        initial={"S": 1 - seed, "I": seed},
        horizon=horizon,
        bounds={"w": (0, top)},
        running_cost=f"I + {cost}",
        budgets=[{"integrand": "w*I", "equals": doses}],
    )


@pytest.mark.parametrize(
    "problem",
    [
        treatment(0.389, 5.7e-5, 0.3, "0.0717*w^2", 0.0199, waning=0.005),
        treatment(0.506, 1.49e-4, None, "0.0145*w^2", 0.0401),
        treatment(0.506, 1.49e-4, 10, "0.0145*w^2", 0.0401),
    ],
)
def test_suppression_is_found_though_a_slight_effort_spends_as_much(problem):
    slight, solution = problem.solve(guess={"w": 0.003}, starts=1), problem.solve()
    cost, doses = reintegrate(solution)[0]
    assert doses == pytest.approx(problem.budgets[0].equals, rel=1e-6)
    assert cost < slight.cost / 10


def test_suppression_is_found_where_it_takes_a_sixtieth_of_the_range():
    snug, wide = (treatment(0.576, 0.00201, top, "0.0229*w^2", 0.0222).solve() for top in (1, 30))
    assert wide.cost == pytest.approx(snug.cost, rel=1e-6)


def test_a_valley_that_only_nearly_meets_the_budget_does_not_use_up_the_search():
    """Suppression takes 0.0127 doses at the least."""
    problem = treatment(0.408, 0.00948, 1, "0.00816*w^2", 0.0126, horizon=300)
    with pytest.warns(UserWarning, match="may be only a local optimum.*fails on: .*budgets"):
        solution = problem.solve()
    assert reintegrate(solution)[0][1] == pytest.approx(0.0126, rel=1e-6)


def test_a_step_that_misses_the_budget_widely_shows_no_saddle():
    """The doses go in a quarter of an hour, which the least move of a switch changes greatly."""
    solution = treatment(0.278, 5.95e-5, 3, "0.436*w", 0.00568).solve()
    assert [arc.kind for arc in solution.arcs] == ["lower", "upper", "lower"]
    assert solution.at("I", solution.arcs[1].start) == pytest.approx(solution["I"].max(), rel=0.01)
