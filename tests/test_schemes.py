"""Each scheme has the order that it declares, which the choice of a mesh relies on."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epilib._discretisation.schemes.explicit import EXPLICIT
from epilib._discretisation.schemes.implicit import IMPLICIT
from epilib._discretisation.schemes.jump import JUMP
from epilib._discretisation.schemes.logarithmic import in_logarithms

SCHEMES = {
    "explicit": EXPLICIT,
    "implicit": IMPLICIT,
    "explicit in logarithms": in_logarithms(EXPLICIT, (True, True)),
    "implicit in logarithms": in_logarithms(IMPLICIT, (True, True)),
    "implicit, partly in logarithms": in_logarithms(IMPLICIT, (False, True)),
}
START = np.array([0.9, 0.1])


def seasonal(t, y):
    infection = (2 + ca.cos(3 * t)) * y[0] * y[1]
    return [0.3 * (1 - y[0]) - infection, infection - y[1]]


def stepping(scheme, rates):
    """From the values, the time and the length: the values at the end, and 0.3 of the way."""
    y, t, h = ca.SX.sym("y", 2), ca.SX.sym("t"), ca.SX.sym("h")
    end, inside = scheme.step(lambda y, s: ca.vertcat(*rates(t + s * h, y)), y, h)
    function = ca.Function("step", [y, t, h], [end, inside(0.3)])
    return lambda *arguments: [values.full().ravel() for values in function(*arguments)]


def exact(t):
    return solve_ivp(seasonal, (0, t), START, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def order(errors):
    """From the errors with steps of one length and of half that."""
    return np.log2(np.abs(errors[0]).max() / np.abs(errors[1]).max())


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_the_measured_order(scheme):
    step = stepping(scheme, seasonal)

    def error(steps):
        y = START
        for k in range(steps):
            y = step(y, 2 * k / steps, 2 / steps)[0]
        return y - exact(2)

    assert order([error(320), error(640)]) == pytest.approx(scheme.order, abs=0.2)


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_the_interpolant_is_as_accurate_as_a_whole_run(scheme):
    step = stepping(scheme, seasonal)
    errors = [step(START, 0, h)[1] - exact(0.3 * h) for h in (0.02, 0.01)]
    assert order(errors) > scheme.order - 0.2


@pytest.mark.parametrize(("scheme", "stable"), [(EXPLICIT, False), (IMPLICIT, True)])
def test_only_the_implicit_scheme_damps_a_fast_decay_on_a_long_step(scheme, stable):
    end = stepping(scheme, lambda t, y: [-1e8 * y[0], -y[1]])(START, 0, 1)[0]
    assert (abs(end[0]) < 1e-6) == scheme.damps == stable


@pytest.mark.parametrize("rate", [1, 30, 1e4])
@pytest.mark.parametrize("wiggle", [(-1, 2), (1, -6, 6)], ids=["tilt", "bend"])
def test_wiggling_within_a_step_does_not_pay_where_a_steady_effort_is_best(rate, wiggle):
    """W settles at 1/(1 + u), which is convex. What is left of W at the end is charged for."""

    def cost(size):
        def rates(t, y):
            u = size * sum(c * t**k for k, c in enumerate(wiggle))
            return [rate * (1 - (1 + u) * y[0]), y[0]]

        left, total = stepping(IMPLICIT, rates)([1, 0], 0, 1)[0]
        return total + left / rate

    assert cost(0.01) + cost(-0.01) > 2 * cost(0) + 1e-8


@pytest.mark.parametrize("scheme", [EXPLICIT, IMPLICIT])
def test_in_logarithms_growth_and_decay_are_exact_on_any_step(scheme):
    step = stepping(in_logarithms(scheme, (True, True)), lambda t, y: [-100 * y[0], 30 * y[1]])
    end, inside = step(START, 0, 1)
    assert end == pytest.approx(START * np.exp([-100, 30]), rel=1e-9, abs=0)
    assert inside == pytest.approx(START * np.exp([-30, 9]), rel=1e-9, abs=0)


def test_an_empty_state_in_logarithms_still_fills():
    step = stepping(in_logarithms(IMPLICIT, (True, True)), lambda t, y: [2 + 0 * y[0], -y[1]])
    assert step([0, 0], 0, 1)[0] == pytest.approx([2, 0])


def test_a_jump_is_its_rule_and_holds_the_old_values_until_then():
    end, inside = stepping(JUMP, seasonal)(START, 1, 0)
    assert end == pytest.approx(seasonal(1, START))
    assert inside == pytest.approx(START)
