"""A bound far above what is needed, as one sets to mean "no real limit"."""

from math import exp, log

import pytest
from reference import reintegrate, state
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from epilib import InfeasibleError

SIR = {"initial": {"S": 0.99, "I": 0.01}, "horizon": 100}


def treatment(most, cost):
    equations = {"S": "-0.4*S*I", "I": "0.4*S*I - 0.15*I - u*I"}
    return state(equations, bounds={"u": (0, most)}, running_cost=cost, **SIR)


@pytest.mark.parametrize("most", [3, 3000])
def test_a_bound_that_is_never_met_does_not_change_a_singular_arc(most):
    snug, wide = (treatment(bound, "10*I^2 + 0.3*u").solve(starts=1) for bound in (0.5, most))
    assert [arc.kind for arc in wide.arcs] == ["lower", "singular", "lower"]
    assert wide.arcs[1][2:] == pytest.approx(snug.arcs[1][2:], abs=0.01)
    assert wide.cost == pytest.approx(snug.cost, rel=1e-7)


@pytest.mark.parametrize("most", [30, 300])
def test_a_brief_blow_is_as_long_as_scipy_finds_best(most):
    """I is left near 1e-13, and for weeks a further effort would all but pay."""

    def cost(dose):
        def rates(t, y, u):
            infected = exp(y[1])
            return [-0.4 * y[0] * infected, 0.4 * y[0] - 0.15 - u, infected + 0.05 * u]

        y = [0.99, log(0.01), 0]
        for span, u in ((0, dose / most), most), ((dose / most, 100), 0):
            y = solve_ivp(rates, span, y, "DOP853", args=(u,), rtol=1e-11, atol=1e-13).y[:, -1]
        return y[2]

    best = minimize_scalar(cost, bounds=(20, 30), options={"xatol": 1e-6})
    solution = treatment(most, "I + 0.05*u").solve()
    assert solution.cost == pytest.approx(best.fun, rel=1e-7)
    assert solution.arcs[0].kind == "upper"


@pytest.mark.filterwarnings("error")
def test_a_blow_and_then_a_trickle_are_certified():
    """The upkeep about makes up for waning at the threshold S = 3/8, and so is near 1/12."""
    problem = state(
        {"S": "-0.4*S*I - u*S + 0.05*(1 - S - I)", "I": "0.4*S*I - 0.15*I"},
        bounds={"u": (0, 300)},
        running_cost="I + 0.5*u",
        constraints=["I <= 0.1"],
        **SIR,
    )
    solution = problem.solve()
    assert [arc.kind for arc in solution.arcs] == ["upper", "singular", "lower"]
    assert solution.at("u", [0.001, 40]) == pytest.approx([300, 1 / 12], rel=0.1)
    assert reintegrate(solution)[0][0] == pytest.approx(solution.cost, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*junctions were not resolved")
def test_a_blow_whose_timing_hardly_matters_is_certified():
    """The peak is held, then struck down so far that it is only reached again at the end."""
    solution = state(
        {"S": "-0.405*S*I", "I": "0.405*S*I - (0.152 + u)*I"},
        initial={"S": 0.99, "I": 0.00338},
        horizon=200,
        bounds={"u": (0, 10)},
        running_cost="I + 0.0602*u",
        peak_cost="23.3*I",
    ).solve(starts=1)
    assert solution["I"][-1] == pytest.approx(solution["I"].max(), rel=1e-4)
    assert solution["I"].min() < 1e-9
    assert reintegrate(solution, stiff=True)[0][0] == pytest.approx(solution.cost, rel=1e-6)


LIMITS = {
    "cap": {"running_cost": "v^2", "constraints": ["I <= 0.1"]},
    "mixed": {"running_cost": "I + v^2", "constraints": ["v*S <= 0.2*I"]},
    "mean": {"running_cost": "I + v^2", "budgets": [{"integrand": "0.002 - v", "at_least": 0}]},
}
VACCINATION = {"S": "-0.4*S*I - v*S", "I": "0.4*S*I - 0.2*I"}


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("top", [1e4, 1e6])
def test_a_vast_bound_loosens_no_check(kind, top):
    snug, vast = (state(VACCINATION, bounds={"v": (0, x)}, **SIR, **LIMITS[kind]) for x in (1, top))
    solution = vast.solve()
    assert solution.cost == pytest.approx(snug.solve().cost, rel=1e-6)
    assert vast.certify(solution).passed
    assert not vast.certify({"v": lambda t: 1.01 * solution.at("v", t)}).passed


@pytest.mark.parametrize("unit", [1e9, 1e-7])
def test_an_open_bound_may_be_in_any_units(unit):
    def least(unit):
        equations = VACCINATION | {"S": f"-0.4*S*I - v/{unit}*S"}
        cost = f"I + (v/{unit})^2"
        return state(equations, bounds={"v": (0, None)}, running_cost=cost, **SIR).solve().cost

    assert least(unit) == pytest.approx(least(1), rel=1e-6)


@pytest.mark.parametrize("effect", ["{}/(1 + {})", "tanh({})", "log(1 + {})", "{}"])
@pytest.mark.parametrize(("top", "unit"), [(1e6, 1), (1e6, 1e-7), (None, 1e-7), (1e9, 1e4)])
def test_a_vast_bound_is_harmless_whatever_the_effect_and_the_units(effect, top, unit):
    def problem(top, unit):
        v = f"(v/{unit})"
        equations = VACCINATION | {"S": f"-0.4*S*I - {effect.format(v, v)}*S"}
        limits = LIMITS["cap"] | {"running_cost": f"{v}^2"}
        return state(equations, bounds={"v": (0, top and top * unit)}, **SIR, **limits)

    vast = problem(top, unit)
    solution = vast.solve()
    assert solution.cost == pytest.approx(problem(1, 1).solve(starts=1).cost, rel=1e-6)
    assert not vast.certify({"v": lambda t: 1.01 * solution.at("v", t)}).passed


def test_a_vast_bound_may_stand_beside_an_open_one():
    def least(**bounds):
        equations = VACCINATION | {"I": "0.4*S*I - 0.2*I - w*I"}
        limits = LIMITS["cap"] | {"running_cost": "v^2 + w^2"}
        return state(equations, bounds=bounds, **SIR, **limits).solve().cost

    assert least(v=(0, None), w=(0, 1e8)) == pytest.approx(least(v=(0, 1), w=(0, 1)), rel=1e-6)


@pytest.mark.parametrize("top", [1e3, 1e6, None])
def test_a_lower_valley_far_behind_the_wall_is_found_and_rejects_the_near_one(top):
    """The cost is 1 a day at u = 500, and about 3.5 near 0."""
    keywords = {"initial": {"x": 1}, "horizon": 1}
    keywords["running_cost"] = "u^2*(u - 500)^2/1e4 + (u - 500)^2/1e5 + 1"
    near = state({"x": "u - x"}, bounds={"u": (0, 1)}, **keywords).solve()
    problem = state({"x": "u - x"}, bounds={"u": (0, top)}, **keywords)
    assert problem.solve().cost == pytest.approx(1)
    assert problem.certify(near).failures == ["maximum principle"]


def test_a_range_over_an_open_bound_is_finite_where_blows_gain_ever_less():
    """Treatment can only put off the peak, which is then a little under the free epidemic's."""
    problem = state(
        {"S": "-0.4*S*I", "E": "0.4*S*I - 0.3*E", "I": "0.3*E - 0.2*I - v*I"},
        initial={"S": 0.99, "E": 0.01, "I": 0},
        horizon=100,
        bounds={"v": (0, None)},
        running_cost="v^2",
        final_constraints=["I >= 0.5"],
    )
    with pytest.raises(InfeasibleError) as caught:
        problem.solve()
    assert caught.value.reachable == pytest.approx((0, problem.simulate()["I"].max()), rel=0.1)
