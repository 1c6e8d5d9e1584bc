"""The keywords of `Problem.solve`, checked."""

from __future__ import annotations

import math
from typing import Any

from .. import _checks
from .._methods.candidate import TOLERANCE, Options
from ..errors import InputError

_METHODS = ("auto", "sweep", "direct")
_TOLERANCES = (1e-12, 1e-2)  # from rounding to the accuracy of a sketch
_COUNTS = ("steps", "max_iterations", "starts")


def read_options(
    method: Any = "auto",
    tol: Any = TOLERANCE,
    relaxation: Any = None,
    time_limit: Any = None,
    **others: Any,
) -> Options:
    given = {name: others.pop(name, None) for name in _COUNTS}
    _checks.keywords(
        others, ("method", "tol", "relaxation", "time_limit", "guess", *given), "solve"
    )
    counts = {name: _checks.count(x, name) for name, x in given.items() if x is not None}
    if str(method) not in _METHODS:
        raise _checks.unknown(method, _METHODS, "a method")
    if not _TOLERANCES[0] <= (tol := _checks.number(tol, "tol")) <= _TOLERANCES[1]:
        raise InputError(f"tol must lie between 1e-12 and 1e-2, not {tol:g}.")
    if relaxation is not None:
        if not 0 < (relaxation := _checks.number(relaxation, "relaxation")) <= 1:
            raise InputError(f"relaxation must lie above 0 and at most at 1, not {relaxation:g}.")
        if method == "direct":
            raise InputError("relaxation belongs to the sweep. Drop it, or use method='sweep'.")
        method, counts = "sweep", {"starts": 1} | counts
    seconds = math.inf if time_limit is None else _checks.positive(time_limit, "time_limit")
    steps, max_iterations, starts = map(counts.get, _COUNTS)
    return Options(method, tol, steps, relaxation, max_iterations, starts, seconds)
