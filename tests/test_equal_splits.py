"""Like towns whose controls switch at the same moments: a saddle, if they gain by parting."""

import numpy as np
import pytest
from campaigns import by_scipy, towns
from reference import state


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


@pytest.mark.parametrize("caps", [[], ["u0 + u1 <= 1.6"], ["u0 >= u1"]])
@pytest.mark.parametrize(("horizon", "failures"), [(70, ["second order"]), (150, [])])
def test_twin_lockdowns_are_a_saddle_if_one_should_start_sooner_and_end_later(
    caps, horizon, failures
):
    def lockdowns(*controls, **rest):
        equations = {}
        for k, u in enumerate(controls):
            cases = f"0.35*(1 - {u})*S{k}*I{k}"
            equations |= {f"S{k}": f"-{cases}", f"I{k}": f"{cases} - 0.2*I{k}"}
        return state(
            equations,
            initial={"S0": 0.995, "I0": 0.005, "S1": 0.995, "I1": 0.005},
            horizon=horizon,
            bounds=dict.fromkeys(controls, (0, 0.8)),
            running_cost="I0 + I1",
            budgets=[{"integrand": " + ".join(controls), "at_most": 16}],
            **rest,
        )

    _, (_, _, start, end), _ = lockdowns("u", "u").solve().arcs
    problem = lockdowns("u0", "u1", constraints=caps)

    def longer(days):
        return lambda t: 0.8 * (start - days <= t < end + days)

    equal, unequal = ({"u0": longer(days), "u1": longer(-days)} for days in (0, 0.3))
    assert (problem.simulate(unequal).cost < problem.simulate(equal).cost) == bool(failures)
    assert problem.certify(equal).failures == failures
