"""Text to SymPy, by recursive descent. The text is never executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
import sys
import unicodedata
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from . import _checks
from ._checks import spelling
from .errors import InputError

MAX_LENGTH = 20_000
MAX_DEPTH = 50
MAX_EXPONENT = 1_000
_MAX_BITS = 12_000
_MAX_NODES = 100_000
_MAX_ARGUMENTS = 20  # of min and max, whose arguments SymPy compares in pairs

TIME = sp.Symbol("t")
CORNERS = {sp.Heaviside: "step", sp.Min: "min", sp.Max: "max", sp.Abs: "abs"}

_SIGNS = {
    **str.maketrans("−–—‐×·⋅∙∗÷∕⁄[]{}", "----*****///()()", "\u200b\u2061\ufeff"),
    **str.maketrans({"½": "(1/2)", "√": " sqrt "}),
}
_SUBSCRIPT = re.compile(r"_\{(\w+)\}")
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_CONDITIONS = {"if", "|", "<", ">", "≤", "≥"}
_TOKEN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S)")


def parse(source: Any, names: Mapping[str, sp.Symbol], where: str) -> sp.Expr:
    """Read text, a number or a SymPy expression in which only ``names`` may appear."""
    try:
        if isinstance(source, str):
            return _modest(_Parser(source, names).read())
        if isinstance(source, sp.Basic):
            return _tame(_modest(_adopt(_modest(source), names)))
        if callable(source):
            raise InputError("A Python function cannot be read. Write it as text: 'beta*S*I'.")
        return sp.Rational(repr(_checks.number(source, "A formula that is not text")))
    except InputError as error:
        raise InputError(f"In {where}, {_checks.shown(source)}: {error}") from None


def text_of(expression: sp.Expr) -> str:
    """A formula for a message, close to how it was typed."""
    return _Text().doprint(expression).replace("**", "^")


class _Text(sp.StrPrinter):
    def _print_Rational(self, number: sp.Rational) -> str:
        return f"{float(number):.12g}"

    def _print_Function(self, node: sp.Expr) -> str:
        arguments = node.args[:1] if isinstance(node, sp.Heaviside) else node.args
        return f"{CORNERS.get(node.func, node.func)}({self.stringify(arguments, ', ')})"

    _print_Heaviside = _print_LatticeOp = _print_Function


def real(expression: Any) -> Any:
    """SymPy takes a symbol to be complex, and turns abs(exp(t)) into exp(re(t)). Ours are real."""
    if not expression.has(sp.re, sp.im):
        return expression
    return expression.replace(sp.re, lambda x: x).replace(sp.im, lambda x: sp.S.Zero)


def symbols_in(source: Any) -> list[str]:
    """The names in a SymPy expression. Text declares none."""
    return [str(x) for x in _modest(source).free_symbols] if isinstance(source, sp.Basic) else []


def is_name(name: str) -> bool:
    return re.fullmatch(r"[^\W\d]\w*", name) is not None and not _SUPERSCRIPT.search(name)


def _lookup(name: str, names: Mapping[str, sp.Symbol]) -> sp.Expr:
    if (known := _checks.declared(name, names)) in names:
        return names[known]
    if spelling(name) == "pi":
        return sp.pi
    if name in _FUNCTIONS:
        raise InputError(f"{name} is a function. Write {name}(...).")
    spellings = {re.escape(spelling(known)) for known in names}
    joined = "".join(re.findall("|".join(sorted(spellings, reverse=True)), spelling(name)))
    hint = " For a product, put * between the names." * (joined == spelling(name))
    hint += " For the exponential, write exp(...)." * (name == "e")
    hint += f" Write functions without '{name}.'." * (name in ("math", "np", "numpy", "sp"))
    error = _checks.unknown(name, names, "a declared state, parameter or control")
    raise InputError(f"{error}{hint}")


def _modest(expression: sp.Basic) -> sp.Basic:
    """Refuse an expression that is too long, or too deep for SymPy to differentiate."""
    nodes = [(expression, 0)]
    for node, depth in nodes:
        nodes.extend((argument, depth + 1) for argument in node.args)
        if len(nodes) > _MAX_NODES or depth > MAX_DEPTH:
            raise InputError(
                f"It is past the limit of {_MAX_NODES:,} parts, or of {MAX_DEPTH} nested levels."
            )
    return expression


def _adopt(node: sp.Basic, names: Mapping[str, sp.Symbol]) -> sp.Expr:
    """Rebuild a user's SymPy expression as text is built, matching its symbols to ours by name."""
    if isinstance(node, sp.Symbol):
        return _lookup(node.name, names)
    if isinstance(node, sp.Number | sp.NumberSymbol):
        return _tame(node)
    if isinstance(node, sp.Heaviside):
        if node.args[1] != 1:
            raise InputError("step is 1 where its argument is 0. Write Heaviside(x, 1).")
        return _call("step", [_adopt(node.args[0], names)])
    if node.func in CORNERS:
        return _call(CORNERS[node.func], [_adopt(argument, names) for argument in node.args])
    if not isinstance(node, (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)):
        raise InputError(
            f"{type(node).__name__} is not supported. "
            f"Use real numbers, declared names, + - * / ** and {', '.join(_FUNCTIONS)}."
        )
    parts = [_adopt(argument, names) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return node.func(*parts)
    build = _power if node.is_Pow else _exp if isinstance(node, sp.exp) else node.func
    return _tame(build(*map(_tame, parts)))


def _bits(expression: sp.Expr) -> int:
    numbers = expression.atoms(sp.Rational)
    return max((max(abs(n.p), n.q).bit_length() for n in numbers), default=0)


def _finite(number: sp.Expr) -> bool:
    try:
        return math.isfinite(number.p / number.q if number.is_Rational else float(number))
    except (ArithmeticError, TypeError):
        return False


def _underflows(factor: sp.Expr) -> bool:
    return bool(factor.is_number and _finite(factor) and abs(float(factor)) < sys.float_info.min)


def _tame(expression: sp.Expr) -> sp.Expr:
    """Refuse what is not a real number of a workable size, before anything is built on it."""
    nodes = [expression]
    for node in nodes:
        nodes.extend(node.args)
        if node.is_Pow and node.exp.is_Number and abs(node.exp) > MAX_EXPONENT:
            raise InputError(f"An exponent is past the limit of {MAX_EXPONENT:,}.")
        if node.is_Rational and _bits(node) > _MAX_BITS:
            raise InputError("A number is too large, or has too many digits.")
        if node.is_number and not _finite(node):
            raise InputError(
                "Part of it is not a finite real number. Look for a division by zero, "
                "a root or logarithm of a negative number, or a number that is too large."
            )
        if node.is_Mul and node.has(sp.Pow, sp.exp) and any(map(_underflows, node.args)):
            raise InputError(
                "A factor is too small for a decimal number, and would count as 0. For a steep "
                "switch, use step(...), tanh(...) or 1/(1 + exp(...)) in place of a high power."
            )
    return expression


def _exponent(expression: sp.Expr) -> sp.Expr:
    """SymPy takes exact powers at once, so long numbers in an exponent are made decimal."""
    long = [n for n in expression.atoms(sp.Rational) if abs(n.p) > MAX_EXPONENT]
    kept = {inner: inner for inner in expression.atoms(sp.exp)}
    return expression.xreplace(kept | {n: sp.Float(n, 17) for n in long})


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and abs(float(exponent)) > MAX_EXPONENT:
        raise InputError(f"An exponent is past the limit of {MAX_EXPONENT:,}.")
    bits = _bits(base)
    if exponent.is_Integer:
        inexact = bits * abs(exponent) > _MAX_BITS
    else:  # an exact root of a number is written with powers up to the root's order
        factor = base if base.is_number else base.as_coeff_Mul()[0]
        inexact = bits > 64 or (_bits(factor) - 1) * 2 ** _bits(exponent) > 400
    return (base.evalf(17) if inexact else base) ** _exponent(exponent)


def _exp(argument: sp.Expr) -> sp.Expr:
    """A decimal term would be split off as a factor, and exp(1200) is no float."""
    constant, rest = (0, argument) if argument.is_number else argument.as_coeff_Add()
    return sp.exp(constant + _exponent(rest))


def _abs(argument: sp.Expr) -> sp.Expr:
    """An exponential is positive. SymPy would take the real part of its exponent."""
    positive = sp.Mul(*(x for x in sp.Mul.make_args(argument) if x.as_base_exp()[0].is_positive))
    return positive * real(sp.Abs(argument / positive))


_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": _exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": lambda argument: _power(argument, sp.S.Half),
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": sp.tanh,
    "step": lambda argument: sp.Heaviside(argument, 1),
    "min": sp.Min,
    "max": sp.Max,
    "abs": _abs,
}


def _call(function: str, arguments: list[sp.Expr]) -> sp.Expr:
    if function in ("min", "max") and not 2 <= len(arguments) <= _MAX_ARGUMENTS:
        raise InputError(
            f"{function} compares from 2 to {_MAX_ARGUMENTS} values, as in {function}(t, 10). "
            "To price the largest value of I over time, write peak_cost='I'."
        )
    if function not in ("min", "max") and len(arguments) != 1:
        raise InputError(f"{function} takes one argument. A decimal has a point, as in 0.5.")
    arguments = [_tame(argument) for argument in arguments]
    try:
        return _tame(_FUNCTIONS[function](*arguments))
    except InputError:
        raise
    except ValueError:  # SymPy refuses to compare what is not real
        raise InputError(f"The argument of {function} is not a real number.") from None


class _Parser:
    def __init__(self, text: str, names: Mapping[str, sp.Symbol]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"It is longer than the limit of {MAX_LENGTH:,} characters.")
        if "=" in text:
            raise InputError("A formula has no '='. Give only its right-hand side.")
        text = _SUPERSCRIPT.sub(lambda m: "^" + unicodedata.normalize("NFKC", m[0]), text)
        self.tokens = ["", *_TOKEN.findall(_SUBSCRIPT.sub(r"_\1", text).translate(_SIGNS)), ""]
        if rough := [x for x in self.tokens if x in _CONDITIONS and x not in names]:
            raise InputError(
                f"A formula cannot hold {rough[0]!r}. Write abs(x) for |x|, and step(t - 3) for a "
                "switch at t = 3. A steep tanh can stand in for a switch on a state, "
                "and a cap belongs in constraints."
            )
        self.names = names
        self.position = 1
        self.depth = 0

    def read(self) -> sp.Expr:
        expression = self.sum()
        if self.tokens[self.position]:
            raise self.unexpected()
        return _tame(expression)

    def accept(self, *tokens: str) -> str:
        """Take the next token if it is one of ``tokens``."""
        token = self.tokens[self.position]
        self.position += token in tokens
        return token if token in tokens else ""

    def unexpected(self) -> InputError:
        before, token = (text[:40] for text in self.tokens[self.position - 1 : self.position + 1])
        if not token:
            return InputError(f"Something must follow {before!r}." if before else "It is empty.")
        if token == ")" and self.depth == 0:
            return InputError("A closing bracket ')' has no opening one.")
        if before and (token == "(" or token[0].isalnum()):
            product = f"{'(...)' if before == ')' else before}*{'(...)' if token == '(' else token}"
            return InputError(f"An operator is missing. For a product, write {product}.")
        if token in ("\\", "\b", "\a"):  # in a plain string, \beta and \alpha start with these
            return InputError(
                "LaTeX cannot be read. Write beta or β for \\beta, and a/b for \\frac."
            )
        return InputError(
            f"{token!r} has no meaning here. "
            f"Use numbers, declared names, + - * / ^, brackets and {', '.join(_FUNCTIONS)}."
        )

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
            if len(terms) > 32:
                terms = [_tame(sp.Add(*terms))]
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while sign := self.accept("*", "/"):
            factors.append(self.signed() if sign == "*" else _tame(sp.Pow(self.signed(), -1)))
            if len(factors) > 32:
                factors = [_tame(sp.Mul(*factors))]
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        self.depth += 1
        if self.depth > MAX_DEPTH + 1:
            raise InputError(f"Brackets and powers nest past the limit of {MAX_DEPTH} levels.")
        value = self.atom()
        if self.accept("^", "**"):
            value = _tame(_power(_tame(value), _tame(self.signed())))
        self.depth -= 1
        return -value if negative else value

    def atom(self) -> sp.Expr:
        if self.accept("("):
            value = self.sum()
            self.close()
            return value
        token = self.tokens[self.position]
        if re.match(r"\.?[0-9]", token):
            if len(token) > 400 or abs(int(token.lower().partition("e")[2] or 0)) > 400:
                raise InputError("A number is too large, or has too many digits.")
            self.position += 1
            return _tame(sp.Rational(*Fraction(token).as_integer_ratio()))
        if not is_name(token):
            raise self.unexpected()
        self.position += 1
        if token not in self.names and self.tokens[self.position] == "(":
            if token in _FUNCTIONS:
                self.position += 1
                return _call(token, self.arguments())
            if spelling(token) not in map(spelling, self.names):
                raise _checks.unknown(token, _FUNCTIONS, "a known function")
        if self.tokens[self.position] == "(":
            self.refuse_call(token, self.tokens[self.position + 1 : self.position + 3])
        return _lookup(token, self.names)

    def refuse_call(self, name: str, inside: list[str]) -> None:
        """Explain a declared name that is written like a function of time."""
        if name in _FUNCTIONS:
            raise InputError(
                f"{name} is declared in this model, which hides the function {name}(...). "
                f"Rename it to use the function. For a product, write {name}*(...)."
            )
        if inside == ["t", ")"]:
            raise InputError(f"Write {name} for {name}(t), or {name}*t for the product.")
        if inside == ["t", "-"]:
            raise InputError(f"Delays are not supported. For a product, write {name}*(t - ...).")
        if inside[1:] == [")"] and (inside[0] == "T" or inside[0] not in self.names):
            raise InputError(
                f"A value at one time cannot be written {name}(...). At the horizon, write {name} "
                "alone, in final_cost or final_constraints. A cap from t = 50 on is "
                f"'step(t - 50)*({name} - 0.1) <= 0'. For a product, write {name}*(...)."
            )

    def arguments(self) -> list[sp.Expr]:
        values = [self.sum()]
        while self.accept(","):
            values.append(self.sum())
        self.close()
        return values

    def close(self) -> None:
        if self.accept(")"):
            return
        if self.tokens[self.position]:
            raise self.unexpected()
        raise InputError("A bracket '(' is not closed. Add ')'.")
