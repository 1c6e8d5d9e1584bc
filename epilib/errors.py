"""The errors that epilib raises."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """A model, problem or option is not valid as written."""


class InfeasibleError(Exception):
    """No admissible control meets a budget or a final constraint, or holds a cap.

    ``reachable`` is the ``(low, high)`` that the budget or the final constraint can attain, and
    ``None`` for a cap.
    """

    def __init__(self, message: str, reachable: tuple[float, float] | None = None) -> None:
        super().__init__(message)
        self.reachable = reachable


class ConvergenceError(RuntimeError):
    """No answer passed its checks.

    ``last`` is the last iterate, a `Solution`, and ``None`` if the model could not be integrated.
    """

    def __init__(self, message: str, last: Any = None) -> None:
        super().__init__(message)
        self.last = last
