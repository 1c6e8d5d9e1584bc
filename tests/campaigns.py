"""Like towns that share doses, and SciPy's account of one campaign in one of them."""

from reference import state
from scipy.integrate import solve_ivp

SEED = {"S": 0.999, "I": 0.001}


def by_scipy(days, level, horizon):
    """The days of infection and the doses, if the vaccination lasts so long."""
    y = [*SEED.values(), 0, 0]
    for span, u in ((0, days), level), ((days, horizon), 0):

        def rates(t, y, u=u):
            cases = 0.5 * y[0] * y[1]
            return [-cases - u * y[0], cases - 0.2 * y[1], y[1], u * y[0]]

        y = solve_ivp(rates, span, y, rtol=1e-11, atol=1e-15).y[:, -1]
    return y[2:]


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
