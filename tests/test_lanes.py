"""A function of one step gives the same numbers on vectors of steps as one step at a time."""

import casadi as ca
import numpy as np
import pytest

from epilib._methods.lanes import over_steps


@pytest.mark.parametrize("steps", [3, 256, 301])
def test_every_step_gets_its_own_result(steps):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    branch = ca.if_else(x[0] > 0, ca.sqrt(x[0]), p * x[1] ** 3)  # the branch not taken is NaN
    value = ca.vertcat(branch, ca.asinh(x[1]) / p, 7, p, x[1])
    kernel = ca.Function("kernel", [x, p], [value, ca.jacobian(value, x), ca.SX(2, 2)])
    points, shared = np.random.default_rng(0).normal(size=(2, steps)), ca.MX.sym("shared")

    results = over_steps(kernel, steps, [ca.DM(points), shared])
    found = ca.Function("all", [shared], results)(2.5)
    for result, expected in zip(found, kernel.map(steps)(points, 2.5), strict=True):
        assert result.nonzeros() == pytest.approx(expected.nonzeros(), rel=1e-14)
