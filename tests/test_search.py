"""The search among local optima: its starts, its guesses, its alternatives and its time."""

import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from multistart import lowest_cost, random_description
from reference import HARD, build, reintegrate, state

from epilib import ConvergenceError, InfeasibleError, InputError
from epilib._discretisation.stepper import Stepper
from epilib._search import runner, search

#: With a constant u, the cost is u^2/100 + f(u), which has a minimum near each of -1 and 1.
WELLS = {
    "equations": {"x": "u"},
    "initial": {"x": 5},
    "horizon": 1,
    "bounds": {"u": (-2, 2)},
    "parameters": {"tilt": 0.3},
    "running_cost": "u^2/100",
    "final_cost": "((x - 5)^2 - 1)^2 + tilt*(x - 5)",
}


def wells(tilt=0.3):
    """The controls and the costs at the two minima of WELLS, the cheaper first."""
    cost = np.polynomial.Polynomial([1, tilt, 0.01 - 2, 0, 1])
    u = np.array(sorted(cost.deriv().roots()[[0, 2]], key=cost))
    return u, cost(u)


@cache
def eradication():
    return build("eradicate").solve()


@pytest.mark.parametrize("seed", range(8))
def test_no_answer_is_beaten_by_an_independent_search(seed):
    description = random_description(seed)
    solution, rival = state(**description).solve(), lowest_cost(description)
    assert reintegrate(solution)[0][0] <= rival * (1 + 1e-6)
    assert rival < 1.25 * solution.cost, "a rival so weak would show nothing"


@pytest.mark.parametrize("price", [0.3, 0.58])
def test_eradication_at_a_linear_cost_is_solved_through_its_trough(price):
    description = HARD["eradicate"]["problem"] | {"running_cost": f"I + {price}*u", "horizon": 70}
    solution = state(**description).solve()
    assert solution.cost <= lowest_cost(description)
    assert reintegrate(solution, stiff=True)[0][0] == pytest.approx(solution.cost, rel=1e-6)


@pytest.mark.parametrize(("name", "worse"), [("eradicate", 75.19), ("suppress", 7.271)])
def test_the_independent_search_would_expose_a_merely_local_optimum(name, worse):
    found = lowest_cost(HARD[name]["problem"])
    assert HARD[name]["expected"]["cost"] < found < 0.95 * worse


@pytest.mark.parametrize("method", ["auto", "sweep", "direct"])
@pytest.mark.parametrize("tilt", [0.3, -0.3])
def test_the_deeper_well_is_the_answer_and_the_other_its_alternative(tilt, method):
    solution = state(**WELLS | {"parameters": {"tilt": tilt}}).solve(method)
    found, (controls, costs) = [solution, *solution.alternatives], wells(tilt)
    assert [each.cost for each in found] == pytest.approx(costs, rel=1e-6)
    assert [each.at("u", 0.5) for each in found] == pytest.approx(controls, abs=5e-3)


def test_a_maximisation_puts_the_largest_first():
    negated = {key: f"-({WELLS[key]})" for key in ("running_cost", "final_cost")}
    solution = state(**WELLS | negated, maximize=True).solve()
    costs = [each.cost for each in (solution, *solution.alternatives)]
    assert costs == pytest.approx(-wells()[1], rel=1e-6)


def test_alternatives_are_certified_distinct_and_in_order():
    best = eradication()
    costs = [each.cost for each in (best, *best.alternatives)]
    assert len(costs) > 1
    assert (np.diff(costs) > 1e-6 * best.cost).all()
    for other in best.alternatives:
        assert best.problem.certify(other).passed
        assert other.alternatives == []


def test_a_convex_problem_and_a_simulation_have_no_alternatives():
    problem = state(**WELLS | {"final_cost": "(x - 6)^2"})
    assert problem.solve().alternatives == []
    assert problem.simulate({"u": 1}).alternatives == []


@pytest.mark.parametrize("guess", [0.9, [0.8, 1.2, 1], lambda t: 2 * t])
def test_one_start_stays_in_the_well_of_its_guess(guess):
    solution = state(**WELLS).solve(guess={"u": guess}, starts=1)
    assert solution.cost == pytest.approx(wells()[1][1], rel=1e-6)
    assert solution.alternatives == []


def test_a_poor_guess_does_not_hold_the_search_back():
    problem = state(**WELLS)
    poor = problem.solve(guess={"u": 1}, starts=1)
    assert problem.solve(guess=poor).cost == pytest.approx(wells()[1][0], rel=1e-6)


def needle(**changes):
    """A broad minimum at u = 0, and a far deeper one, at ``place``, too narrow to be found."""
    final = "-5*exp(-((x - 5 - place)/width)^2)"
    parameters = {"place": 1.2345, "width": 0.002}
    given = {"parameters": parameters, "running_cost": "1 + u^2", "final_cost": final}
    return state(**WELLS | given | changes)


def test_a_guess_leads_where_the_search_does_not():
    assert needle().solve().cost == pytest.approx(1)
    assert needle().solve(guess={"u": 1.234}).cost == pytest.approx(1.2345**2 - 4, rel=1e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_a_scan_hands_a_policy_on_from_stop_to_stop(order):
    """Alone, only the widest of these wells is found."""
    stops = needle().scan("width", [0.5, 0.1, 0.002][::order])[::order]
    assert [stop.cost < -2 for stop in stops] == [True] * 3
    assert stops[-1].cost == pytest.approx(1.2345**2 - 4, rel=1e-5)


def test_a_scan_with_one_start_solves_each_stop_alone():
    stops = needle().scan("width", [0.5, 0.002], starts=1)
    assert stops[-1].cost == pytest.approx(1)


def test_no_stop_of_a_scan_is_beaten_by_the_policy_of_another():
    stops = eradication().problem.scan("c", [2.5, 3.2, 3.6, 4.5])
    assert [stop.at("I", 50) < 0.4 for stop in (stops[0], stops[-1])] == [True, False]
    for stop in stops:
        assert stop.cost <= min(stop.problem.simulate(other).cost for other in stops) * (1 + 1e-6)


def test_the_search_is_deterministic_and_leaves_numpys_generator_alone():
    first = eradication()
    np.random.seed(1)
    second = build("eradicate").solve()
    assert np.random.random() == np.random.RandomState(1).random()
    assert np.array_equal(first["u"], second["u"])
    assert [a.cost for a in first.alternatives] == [a.cost for a in second.alternatives]


@pytest.fixture
def descents(monkeypatch):
    """Counts the descents, and makes each take an hour on a clock that otherwise stands still."""
    calls, descend = [], search.descend

    def counted(*arguments):
        rough = descend(*arguments)
        calls.append(rough)
        return rough

    monkeypatch.setattr(search, "descend", counted)
    monkeypatch.setattr(time, "monotonic", lambda: 3600.0 * len(calls))
    return calls


@pytest.mark.parametrize("starts", [2, 15])
def test_starts_is_the_number_of_descents(starts, descents):
    state(**WELLS).solve(starts=starts)
    assert len(descents) == starts


def test_a_time_limit_returns_the_best_so_far_with_a_warning(descents):
    with pytest.warns(UserWarning, match="time_limit"):
        solution = state(**WELLS).solve(guess={"u": 1}, time_limit=5000)
    assert len(descents) == 1
    assert solution.certificate.passed
    assert solution.cost == pytest.approx(wells()[1][1], rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_scan_still_has_time_for_the_neighbours_of_its_first_stop(descents):
    """Each stop's eight descents take eight of its twenty hours, and all four take longer."""
    stops = needle().scan("width", [0.002, 0.1, 0.3, 0.5], time_limit=20 * 3600)
    assert stops[0].cost == pytest.approx(1.2345**2 - 4, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_time_limit_that_is_not_reached_changes_nothing(descents):
    assert state(**WELLS).solve(time_limit=1e6).cost == pytest.approx(wells()[1][0], rel=1e-6)


@pytest.mark.parametrize("name", ["suppress", "flatten_the_curve", "herd_target"])
def test_no_time_at_all_is_not_taken_for_an_answer_or_for_infeasibility(name):
    with pytest.raises(ConvergenceError, match="Raise time_limit"):
        build(name).solve(time_limit=1e-9)


def test_reachable_and_infeasibility_search_past_a_local_extreme():
    """With one constant control, the total has the two minima of WELLS."""
    total = "u^2/100 + (u^2 - 1)^2 + 0.3*u"
    given = {"final_cost": 0, "decision_times": {"u": [0]}}
    problem = state(**WELLS | given, budgets=[{"integrand": total, "at_most": -1}])
    expected = pytest.approx((wells()[1][0], 0.04 + 9 + 0.6), rel=1e-5)
    assert problem.reachable() == expected
    with pytest.raises(InfeasibleError) as raised:
        problem.solve()
    assert raised.value.reachable == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 3}, "Did you mean 'starts'"),
        ({"timelimit": 3}, "Did you mean 'time_limit'"),
        ({"gues": {"u": 1}}, "Did you mean 'guess'"),
        ({"starts": 0}, "starts"),
        ({"starts": 2.5}, "starts"),
        ({"time_limit": -1}, "time_limit"),
        ({"guess": {"v": 1}}, "'v' is not a control"),
        ({"guess": 0.5}, "guess"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        state(**WELLS).solve(**options)
    with pytest.raises(InputError, match=message):
        state(**WELLS).scan("tilt", [0.3], **options)


def test_direct_solves_in_two_threads_leave_the_streams_alone():
    streams, together, costs = (sys.stdout, sys.stderr), threading.Barrier(2), []

    def solve(problem):
        for _ in range(3):
            together.wait(timeout=60)
            costs.append(problem.solve("direct", starts=1).cost)

    threads = [threading.Thread(target=solve, args=[build("sis_treatment")]) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (sys.stdout, sys.stderr) == streams
    assert costs == [build("sis_treatment").solve("direct", starts=1).cost] * 6


def test_threads_that_share_compiled_equations_do_not_share_their_numbers():
    problem = build("sis_treatment")
    copies = [problem.replace(horizon=problem.horizon * (1 + k / 10)) for k in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda copy: copy.solve(starts=1).cost, copies))
    assert together == [copy.solve(starts=1).cost for copy in copies]


def test_a_run_that_the_optimiser_gave_up_on_is_not_repeated_if_it_passes(monkeypatch):
    problem, direct, runs = build("sis_treatment"), runner.direct, []

    def tired(*arguments, **keywords):
        runs.append(direct(*arguments, **keywords))
        return replace(runs[-1], failure="it ran out of iterations")

    monkeypatch.setattr(runner, "direct", tired)
    assert problem.solve("direct", starts=1, tol=1e-3).certificate.passed
    assert len(runs) == 1


def spoil_the_cheaper_well(monkeypatch, factor):
    """Every local solve that ends at a negative u returns that many times its control."""
    direct = runner.direct

    def spoilt(*arguments, **keywords):
        found = direct(*arguments, **keywords)
        u = found.policy.u
        return replace(found, policy=found.policy.with_control(np.where(u < 0, factor * u, u)))

    monkeypatch.setattr(runner, "direct", spoilt)


@pytest.mark.parametrize("factor", [0.99, 1.0001], ids=["within its limit", "just past it"])
def test_a_cheaper_policy_that_fails_its_certificate_is_not_kept_quiet(monkeypatch, factor):
    spoil_the_cheaper_well(monkeypatch, factor)
    with pytest.warns(UserWarning, match=r"only a local optimum.* reaches -0\.2"):
        solution = state(**WELLS, final_constraints=["x >= 4.1"]).solve("direct")
    assert solution.cost == pytest.approx(wells()[1][1])


def test_a_policy_that_is_cheaper_only_by_breaking_a_limit_is_no_rival(monkeypatch):
    spoil_the_cheaper_well(monkeypatch, 5)
    with warnings.catch_warnings(action="error"):
        solution = state(**WELLS, final_constraints=["x >= 4.8"]).solve("direct")
    assert solution.cost == pytest.approx(wells()[1][1])


def test_the_timing_of_campaigns_is_searched_beyond_the_usual_starts():
    """Each choice of three dates is a local optimum, or near one."""
    problem = state(
        {"S": "-0.314*S*I + 0.00592*(1 - S - I)", "I": "0.314*S*I - 0.123*I + 5.12e-6"},
        jumps={"S": "(1 - u)*S"},
        initial={"S": 0.9951, "I": 0.0049},
        horizon=500,
        bounds={"u": (0, 0.943)},
        pulse_times=range(3, 500, 20),
        running_cost="I",
        pulse_cost="2.6*u",
    )
    dates = combinations(range(5, 20), 2)
    plans = [0.943 * np.isin(range(25), [0, *later]) for later in dates]
    best = min(problem.simulate({"u": plan}).cost for plan in plans)
    assert problem.solve().cost <= best < 0.99 * problem.solve(starts=8).cost


def test_an_optimum_that_has_fallen_behind_is_not_crawled_after(monkeypatch):
    """One start ends at a policy that costs 3% more, and lies in a long flat valley."""
    direct, iterations = runner.direct, []

    def counted(*arguments, **keywords):
        found = direct(*arguments, **keywords)
        iterations.append(len(found.history))
        return found

    monkeypatch.setattr(runner, "direct", counted)
    infection = "0.367*(1 - u)*S*I"
    problem = state(
        {"S": f"-{infection}", "E": f"{infection} - 0.276*E", "I": "0.276*E - 0.147*I"},
        initial={"S": 0.999021, "E": 0, "I": 0.000979},
        horizon=100,
        bounds={"u": (0, 0.923)},
        running_cost="I + 0.0569*(u + 0.000109*u^2)",
        final_cost="98.5*I",
    )
    spells = [problem.simulate({"u": lambda t, end=end: 0.923 * (t < end)}) for end in (40, 45, 50)]
    assert problem.solve().cost < min(spell.cost for spell in spells)
    assert 0 < sum(iterations) < 500


def test_a_stray_options_file_of_ipopt_changes_nothing(tmp_path, monkeypatch, capfd):
    problem = build("sis_treatment")
    clean = problem.solve("direct", starts=1)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nprint_level 5\noutput_file log.txt\n")
    monkeypatch.chdir(tmp_path)
    assert np.array_equal(problem.solve("direct", starts=1)["u"], clean["u"])
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]
    assert capfd.readouterr() == ("", "")


def test_a_budget_that_just_cannot_hold_a_cap_is_called_infeasible():
    """It would be enough if the cap could be passed by a few per cent."""
    infection = "0.2175*(1 - u)*S*I"
    description = {
        "equations": {"S": f"S - {infection} + 0.01*(1 - S - I)", "I": f"0.921*I + {infection}"},
        "discrete": True,
        "initial": {"S": 0.999577, "I": 0.000423},
        "horizon": 60,
        "bounds": {"u": (0, 0.694)},
        "running_cost": "I + 0.0569*u",
        "constraints": ["I <= 0.113"],
    }
    with pytest.raises(InfeasibleError, match="cannot be met"):
        state(**description, budgets=[{"integrand": "u", "at_most": 7.38}]).solve()
    assert state(**description | {"running_cost": "u"}).solve().cost > 7.38


@pytest.mark.parametrize(("tilt", "level"), [(0, True), (0.1, False)])
def test_a_dear_search_drops_its_other_starts_only_on_a_level_plain(tilt, level, monkeypatch):
    """Each quarter of the full effort is an optimum, and without a tilt they all cost the same."""
    tried, descend = [], search.descend
    monkeypatch.setattr(search, "_LARGE", 0)
    monkeypatch.setattr(search, "descend", lambda *given: tried.append(given) or descend(*given))
    problem = state(
        {"x": "u"},
        initial={"x": 0},
        horizon=1,
        bounds={"u": (0, 1)},
        running_cost="1",
        final_cost=f"0.1*sin(4*pi*x)^2 + {tilt}*x",
    )
    search.Search(search.Survey(Stepper(problem._task)), search.Options()).explore()
    assert len(tried) == (5 if level else 6)  # the first two end at one optimum


def test_the_best_set_of_towns_is_served():
    """Each set in which the disease is ended is a local optimum. Three towns beat two."""
    rates, start = (0.42, 0.492, 0.544, 0.409, 0.357), (0.679, 0.512, 0.624, 0.279, 0.329)
    towns = range(len(rates))
    total, squares = (" + ".join(f"u{k}^{power}" for k in towns) for power in (1, 2))
    problem = state(
        {f"I{k}": f"I{k}*({rates[k]}*(1 - I{k}) - 0.1 - u{k}/(1 + 5.76*I{k}))" for k in towns},
        initial={f"I{k}": start[k] for k in towns},
        horizon=70,
        bounds={f"u{k}": (0, 1.73) for k in towns},
        running_cost=" + ".join(f"I{k}" for k in towns) + f" + 0.4115*({squares} + ({total})^2)",
    )
    days = [0, 6, 7, 10, 14, 20, 30, 45, 60, 70]
    three = {
        "u0": [0, 0.02, 0.38, 1.4, 1.11, 0.57, 0.4, 0.31, 0.2, 0],
        "u3": [1.38, 0.85, 0.7, 0.31, 0.33, 0.41, 0.36, 0.3, 0.19, 0],
        "u4": [1.13, 0.85, 0.69, 0.27, 0.29, 0.36, 0.31, 0.24, 0.14, 0],
    }
    rival = problem.simulate({u: partial(np.interp, xp=days, fp=x) for u, x in three.items()})
    assert problem.solve().cost <= rival.cost < 0.95 * problem.solve(starts=1).cost
