"""An answer between its nodes: its states, definitions, adjoints and switching functions."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._discretisation.accuracy import Pair, resolve
from .._discretisation.policy import Policy
from .._discretisation.stepper import Run
from ..errors import ConvergenceError
from .candidate import Prices
from .lagrangian import path_prices

_DEPTH = 3e-5  # relative, between two meshes: the finer is then right to six digits at any depth
#: From a node to a time between two. A transient may be far briefer than its step, and one stride
#: into it is several per cent off. So many leave a millionth, unless the state starts empty.
_STRIDES = 8


class Curves:
    """Each method takes steps of ``policy``, and the fractions of them gone by."""

    def __init__(self, pair: Pair, prices: Prices) -> None:
        self._pair, self._stepper, self._prices = pair, pair.stepper, prices

    @cached_property
    def run(self) -> Run:
        """The fine run, made finer where a state has fallen too far to matter to the cost."""
        with suppress(ConvergenceError), np.errstate(all="ignore"):
            return resolve(self._pair, 1, _DEPTH).fine
        warnings.warn(
            "A state falls too far or too fast for its relative accuracy to be kept. Its curve is "
            "right to a millionth of its largest value, and the cost is not affected.",
            stacklevel=1,
        )
        return self._pair.fine

    @property
    def policy(self) -> Policy:
        return self.run.policy

    @cached_property
    def _adjoints(self) -> np.ndarray:
        nu = path_prices(self._stepper, self.run, self._prices)
        return self._stepper.backward(
            self.run, self._prices.weights, nu if nu.size else None
        ).values

    def values(self, step: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The states, and after them the definitions."""
        stepper, policy, system = self._stepper, self.policy, self._stepper.task.system
        x = stepper.states_at(self.run, step, s, _STRIDES if policy.mesh.scheme.damps else 1)
        x = np.where(np.abs(x) < np.finfo(float).tiny, 0, x)  # in underflow, even the sign is lost
        if not system.definitions:
            return x
        acts = (not stepper.kernels.pulsed) | policy.mesh.jump[step] & (s == 0)
        u = policy.control(step, s) * acts[:, None]
        (named,) = stepper.kernels.definitions(x, u, policy.mesh.time(step, s), stepper.p)
        return np.hstack([x, named])

    def adjoints(self, step: np.ndarray, s: np.ndarray) -> np.ndarray:
        return self._stepper.adjoints_at(self.run, self._adjoints, self._prices.weights, step, s)[1]

    def gradient(self, step: np.ndarray, s: np.ndarray) -> np.ndarray:
        """dH/du there or, if the controls act on jumps, on each jump."""
        stepper, policy, weights = self._stepper, self.policy, self._prices.weights
        if not policy.continuous:
            at = stepper.at_ends(self.run, self._adjoints)
            return stepper.slopes(at, weights)[0][policy.acts]
        x, adjoints = stepper.adjoints_at(self.run, self._adjoints, weights, step, s)
        return stepper.slopes(
            [x, policy.control(step, s), policy.mesh.time(step, s), adjoints], weights
        )[0]
