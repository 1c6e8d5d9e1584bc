"""Text and SymPy expressions become formulas or clear errors, and are never executed."""

import builtins
import math
import sys
from contextlib import suppress

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epilib import InputError, Model, Problem

MODEL = Model(
    {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    parameters={"beta": 0.3, "gamma": 0.1, "mu": 0.02, "alpha1": 2, "Lambda": 1, "lambda": 3},
    controls=["u"],
)
S, I, u, t, beta, gamma, mu, alpha1 = sp.symbols("S I u t beta gamma mu alpha1")
read = MODEL.expression
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-S^2", -(S**2)),
        ("S**2**3", S**8),
        ("S^-1", 1 / S),
        ("S/I/u", S / (I * u)),
        ("S - I - u", S - I - u),
        ("S/2*I", S * I / 2),
        ("- -S\n + I", S + I),
        ("0.1 + .2 + 1e-3", sp.Rational(301, 1000)),
        ("exp(-t) + log(S) + ln(I)", sp.exp(-t) + sp.log(S) + sp.log(I)),
        ("sqrt(S)*sin(2*pi*t)", sp.sqrt(S) * sp.sin(2 * sp.pi * t)),
        ("u*step(t-15) + step(t - 80)", u * sp.Heaviside(t - 15, 1) + sp.Heaviside(t - 80, 1)),
        ("step(0) + 2*step(-1) + min(3, 2, 4) + abs(-5)", 8),
        ("max(0, min(t, beta))*S", sp.Max(0, sp.Min(t, beta)) * S),
        ("abs(-2*exp(sqrt(t))*mu)", 2 * sp.exp(sp.sqrt(t)) * sp.Abs(mu)),
        (sp.Heaviside(t - 1, 1) * sp.Max(t, mu), sp.Heaviside(t - 1, 1) * sp.Max(t, mu)),
        ("cos(t)/tanh(I)", sp.cos(t) / sp.tanh(I)),
    ],
)
def test_the_usual_rules_of_arithmetic_hold(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("β·S×I − γ⋅I", beta * S * I - gamma * I),
        ("Λ – λ", sp.Symbol("Lambda") - sp.Symbol("lambda")),
        ("\N{MICRO SIGN} + \N{GREEK SMALL LETTER MU}", 2 * mu),
        ("α₁ + α1 + alpha_1", 3 * alpha1),
        ("𝛽∗𝑆", beta * S),
        ("½·α_{1}·√(S)", alpha1 * sp.sqrt(S) / 2),
        ("3×10⁻⁴·u²", 3 * u**2 / 10_000),
        ("{[S + I]÷2}^{2}", ((S + I) / 2) ** 2),
        ("S\N{NO-BREAK SPACE}+\N{ZERO WIDTH SPACE}π", S + sp.pi),
    ],
)
def test_what_is_pasted_from_a_paper_works(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize("text", ["I ≤ 0.1", "0.1 ≥ I", "I <= 1e-1", "I ⩽ 10^−1", I <= 0.1])
def test_inequalities(text):
    problem = Problem(
        MODEL, initial={"S": 1, "I": 0}, horizon=1, bounds={"u": (0, 1)}, constraints=[text]
    )
    (cap,) = problem.constraints
    assert (cap.lhs, float(cap.rhs)) == (I, 0.1)
    between = problem.replace(constraints=["0 ≤ u·S ≤ 2"]).constraints
    assert [(c.lhs, c.rhs) for c in between] == [(0, u * S), (u * S, 2)]


@pytest.mark.parametrize("sign", ["≤", "⩽", "≦", "<", "≥", "⩾", "≧", ">"])
def test_each_sign_points_its_own_way(sign):
    problem = Problem(MODEL, initial={"S": 1, "I": 0}, horizon=1, bounds={"u": (0, 1)})
    (cap,) = problem.replace(constraints=[f"I {sign} α_{{1}}"]).constraints
    assert cap.args == ((I, alpha1) if sign in "≤⩽≦<" else (alpha1, I))


def test_a_key_may_be_spelt_either_way():
    model = Model({"I": "-beta*I"}, parameters={"β": 1})
    assert model.replace(parameters={"beta": 2}).parameters == {"β": 2}
    assert MODEL.values({"β": 5})[beta] == 5
    dosed = Model({"I": "-θ*I"}, controls=["theta"])
    run = Problem(dosed, initial={"I": 1}, horizon=1, bounds={"θ": (0, 1)}).simulate({"θ": 0.5})
    assert run["θ"][0] == run.at("θ", 1) == 0.5
    with pytest.raises(InputError, match="twice"):
        MODEL.values({"β": 5, "beta": 6})


@pytest.mark.parametrize("value", [np.float32(0.5), np.float64(0.5), np.array(0.5), sp.S.Half])
def test_numbers_of_any_type(value):
    assert read(value) == sp.S.Half


def test_sympy_symbols_are_matched_by_name():
    assert read(sp.Symbol("β", positive=True) * sp.exp(sp.Symbol("S", real=True))) == beta * sp.exp(
        S
    )


@pytest.mark.parametrize("text", ["0.999^0.999", "0.5^(1/365)", "1.0001^1000", "2^0.12345"])
def test_awkward_powers_keep_their_value(text):
    base, exponent = (float(read(side)) for side in text.split("^"))
    assert float(read(text)) == pytest.approx(base**exponent, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("bta*S", "'bta' is not .* Did you mean 'beta'"),
        ("s*I", "Did you mean 'S'"),
        ("2I", r"write 2\*I"),
        ("beta S I", r"write beta\*S"),
        ("βSI", r"put \* between"),
        ("beta(S + I)", r"write beta\*\("),
        ("beta*(S + I", r"not closed. Add '\)'"),
        ("S + I)", "no opening"),
        ("S +", r"follow '\+'"),
        ("", "empty"),
        ("(S + I)(S - I)", r"write \(...\)\*\(...\)"),
        ("I(t - 2)", "Delays are not supported"),
        ("max(S, 0)", r"max\(...\) depends on 'S'"),
        ("S if t < 3 else 0", "cannot hold 'if'"),
        ("(t < 3)*S", "steep tanh"),
        ("np.exp(-t)", "without 'np.'"),
        ("\beta*S", "LaTeX cannot be read"),
        (r"\frac{S}{I}", "LaTeX cannot be read"),
        (lambda S: S, "Write it as text"),
        ("step(t, 3)", "takes one argument"),
        ("min(t)", "compares from 2"),
        ("max(t, 1", "not closed"),
        (sp.Heaviside(t), r"Write Heaviside\(x, 1\)"),
        ("S(t)", r"Write S for S\(t\)"),
        ("dS/dt = -beta*S", "right-hand side"),
        ("e^(-t)", r"write exp\(...\)"),
        ("exp S", r"Write exp\(...\)"),
        ("sqr(S)", "Did you mean 'sqrt'"),
        ("0,5*S", "',' has no meaning"),
        ("the infected recover", "'the' is not a declared"),
        ("S/(I - I)", "division by zero"),
        ("sqrt(-1)", "not a finite real number"),
        ("2^((-1)^1e-400)", "not a finite real number"),
        ("1/log(tanh(1e300))", "not a finite real number"),
        ("1/(1 + (t/50)^400)", "would count as 0"),
        (math.nan, "finite"),
        (None, "must be a number"),
        (sp.I * S, "ImaginaryUnit is not supported"),
        (sp.Abs(S), "abs.* depends on 'S'"),
        (sp.Symbol("bta") * S, "Did you mean 'beta'"),
        (sp.oo * S, "not a finite real number"),
    ],
)
def test_a_mistake_is_named_with_its_mend(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def repeated(step, start, times):
    with sp.evaluate(False):
        for _ in range(times):
            start = step(start)
    return start


PAST_LIMITS = {
    "tower": ("9**9**9**9", "exponent is past the limit of 1,000"),
    "power of a power": ("((S + 1)^999)^999", "exponent is past"),
    "huge power": ("(9^999)^999", "too large"),
    "huge exponential": ("exp(exp(exp(9)))", "too large"),
    "huge number": ("1e999999999", "too large"),
    "many digits": ("1" * 5_000, "too many digits"),
    "long": ("S + " * 5_000 + "S", "20,000 characters"),
    "deep": ("(" * 51 + "S" + ")" * 51, "50 levels"),
    "deep operations": ("1/(1 + S*" * 30 + "S" + ")" * 30, "50 nested levels"),
    "SymPy tower": (repeated(lambda x: sp.Pow(9, x), sp.Integer(9), 3), "exponent is past"),
    "SymPy power": (S**10**9, "exponent is past"),
    "SymPy deep": (repeated(sp.sin, S, 300), "50 nested levels"),
    "SymPy long": (repeated(lambda x: sp.Add(x, x), S, 40), "100,000 parts"),
}


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_limits_are_stated(name):
    source, message = PAST_LIMITS[name]
    for reader in (read, MODEL.lie_derivative):
        with pytest.raises(InputError, match=message):
            reader(source)


def test_limits_are_well_above_real_use():
    assert read(" + ".join(["beta*S*I"] * 1_500)) == 1_500 * beta * S * I
    assert read("(" * 50 + "S" + ")" * 50) == S
    assert MODEL.lie_derivative("1 + S*(" * 25 + "1" + ")" * 25).subs(S, 1) == -325 * beta * I


def test_text_is_never_executed(tmp_path, monkeypatch):
    marker, calls = tmp_path / "marker", []
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "eval", lambda *args: calls.append(args))
        patch.setattr(sys.modules["sympy.parsing.sympy_parser"], "parse_expr", calls.append)
        assert read("beta*exp(-0.5*S)") == beta * sp.exp(-S / 2)
        for text in (
            f"open({str(marker)!r}, 'w')",
            "__import__('math')",
            "S.__class__",
            "lambda: 1",
        ):
            for reader in (read, MODEL.lie_derivative, lambda x: MODEL.jacobian({"S": x})):
                with pytest.raises(InputError):
                    reader(text)
    assert not calls and not marker.exists()


PIECES = [*"SIβte0129+-*/^()()²−, ", "pi", ".5", "999", "1e300", "**"]
PIECES += ["exp(", "log(", "sqrt(", "sin(", "tanh(", "step(", "min(", "max(", "abs("]
FUNCTIONS = ["-", "exp", "log", "sqrt", "cos", "step", "abs"]
FORMULAS = st.recursive(
    st.sampled_from(["S", "I", "t", "0", "1", "2", "0.5", "999", "1e300", "1e-300", "pi"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{}({},{})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=8,
)


@seeded
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | FORMULAS)
def test_any_text_gives_an_expression_or_an_input_error(text):
    with suppress(InputError):
        expression = read(text)
        assert isinstance(expression, sp.Expr)
        assert expression.free_symbols <= set(MODEL.symbols.values())
        assert not expression.has(sp.nan, sp.zoo, sp.oo, sp.I)
