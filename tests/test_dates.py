"""Pulses, decisions and daily steps whose dates are a choice: each choice can be a local optimum.

The rival plans come from dynamic programming on a grid of the two states.
"""

import numpy as np
import pytest
from reference import reintegrate, state


def campaigns(beta, gamma, waning, imports, seed, **rest):
    return state(
        {"S": f"{waning}*(1 - S - I) - {beta}*S*I", "I": f"{beta}*S*I - {gamma}*I + {imports}"},
        jumps={"S": "(1 - u)*S"},
        initial={"S": 1 - seed, "I": seed},
        horizon=200,
        running_cost="I",
        **rest,
    )


def assert_no_dearer(problem, plan):
    """Than the plan; and the plain local solve is clearly dearer, or the case shows nothing."""
    rival = problem.simulate({"u": plan}).cost
    assert reintegrate(problem.solve())[0][0] <= rival * (1 + 1e-6)
    assert problem.solve(starts=1).cost > 1.005 * rival


def test_a_booster_is_put_off_over_many_dates():
    dates = ((np.arange(52) + 0.3) * 200 / 52).round(2)
    given = {"bounds": {"u": (0, 0.79)}, "pulse_times": dates, "pulse_cost": "1.86*u"}
    plan = np.bincount([0, 20], [0.79, 0.55], minlength=52)
    assert_no_dearer(campaigns(0.407, 0.124, 0.00398, 9.23e-6, 6.57e-4, **given), plan)


def test_the_doses_of_a_budget_are_moved_to_their_best_dates():
    given = {"bounds": {"u": (0, 0.591)}, "pulse_times": np.arange(1.5, 200, 5)}
    given |= {"pulse_cost": "0.01*u", "budgets": [{"integrand": "u", "at_most": 1.28}]}
    plan = np.bincount([0, 5, 20], [0.591, 0.591, 0.098], minlength=40)
    assert_no_dearer(campaigns(0.414, 0.124, 0.00212, 7.03e-5, 2.55e-4, **given), plan)


def test_the_pauses_of_a_lockdown_are_moved_to_their_best_weeks():
    infection = "0.255*(1 - u)*S*I"
    problem = state(
        {"S": f"-{infection}", "I": f"{infection} - 0.152*I + 1.01e-5"},
        initial={"S": 0.999768, "I": 0.000232},
        horizon=180,
        bounds={"u": (0, 0.58)},
        decision_times={"u": np.arange(52) * 180 / 52},
        running_cost="10*I^2 + 0.0225*u*(1.5 - u)",
    )
    weeks = "............##.##.#.##.#.#.##.###...#.###..........."
    rival = problem.simulate({"u": [0.58 * (week == "#") for week in weeks]})
    assert problem.solve().cost <= rival.cost * (1 + 1e-6)


@pytest.mark.parametrize("rate", [500, 5000])
def test_pulses_that_jolt_a_fast_state_take_few_steps_each(rate):
    problem = state(
        {"S": "-0.576*S*I", "E": f"0.576*S*I - {rate}*E", "I": f"{rate}*E - 0.149*I"},
        jumps={"S": "(1 - u)*S"},
        initial={"S": 0.999, "E": 0, "I": 0.001},
        horizon=200,
        bounds={"u": (0, 0.6)},
        pulse_times=np.arange(1.5, 200, 5),
        running_cost="I",
        pulse_cost="2*u^2",
        final_constraints=["I <= 1e-5"],
    )
    solution = problem.solve(starts=1)
    assert reintegrate(solution, stiff=True)[0][0] == pytest.approx(solution.cost, rel=1e-6)
    assert len(solution._policy) < 20 * len(problem.pulse_times)


def two_towns(rates, mixing, gamma, waning, seeds, **rest):
    forces = f"({rates[0]}*I1 + {mixing}*I2)*S1", f"({mixing}*I1 + {rates[1]}*I2)*S2"
    equations = {}
    for k, force in enumerate(forces, 1):
        equations[f"S{k}"] = f"{waning}*(1 - S{k} - I{k}) - {force}"
        equations[f"I{k}"] = f"{force} - {gamma}*I{k}"
    return state(
        equations,
        jumps={"S1": "(1 - u)*S1", "S2": "(1 - v)*S2"},
        initial={"S1": 0.98, "I1": seeds[0], "S2": 0.98, "I2": seeds[1]},
        running_cost="10*(I1^2 + I2^2)",
        **rest,
    )


def test_pulses_may_share_a_cap():
    given = {"horizon": 240, "pulse_times": range(0, 240, 20), "constraints": ["u + v <= 0.484"]}
    given |= {"bounds": {"u": (0, 0.735), "v": (0, 0.697)}}
    given |= {"pulse_cost": "2.68*(u*(1.5 - u) + v*(1.5 - v))"}
    solution = two_towns(
        (0.241, 0.296), 0.0126, 0.0948, 0.00721, (1.49e-4, 1.24e-4), **given
    ).solve()
    doses = [solution.at("u", t) + solution.at("v", t) for t in given["pulse_times"]]
    assert max(doses) == pytest.approx(0.484, rel=1e-6)
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)


def test_more_starts_do_not_switch_off_the_further_search():
    given = {"horizon": 120, "pulse_times": range(0, 120, 15), "pulse_cost": "1.8*(u^2 + v^2)"}
    given |= {"bounds": {"u": (0, 0.818), "v": (0, 0.654)}}
    given |= {"budgets": [{"integrand": "u + v", "at_most": 2.58}]}
    problem = two_towns((0.302, 0.266), 0.0115, 0.0822, 0.0198, (1.83e-4, 3.59e-4), **given)
    assert problem.solve(starts=60).cost <= problem.solve().cost * (1 + 1e-6)
