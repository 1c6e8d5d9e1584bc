"""What a method is told, and what it answers."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import INSIDE, Mesh, Policy
from .._discretisation.stepper import Stepper

TOLERANCE = 1e-7  # of the certificate, by default: it covers six digits of a cost
_BRISK = 50  # iterations on one mesh: an optimum that will not be the best is not worth more


@dataclass(frozen=True)
class Options:
    """The arguments of `Problem.solve`. The clock ``began`` at that `time.monotonic`."""

    method: str = "auto"
    tol: float = TOLERANCE
    steps: int | None = None
    relaxation: float | None = None
    max_iterations: int | None = None
    starts: int | None = None
    time_limit: float = math.inf
    began: float = field(default_factory=lambda: time.monotonic())

    @property
    def seconds(self) -> float:
        """The time that is left."""
        return self.began + self.time_limit - time.monotonic()

    @property
    def rationed(self) -> bool:
        """Whether a run that ends short of its goal may not be tried again."""
        return bool(self.max_iterations) or self.seconds < 0

    def halved(self) -> Options:
        """With half of that time."""
        return replace(self, time_limit=self.seconds / 2, began=time.monotonic())

    def brisk(self) -> Options:
        return replace(self, max_iterations=self.max_iterations or _BRISK)

    def renewed(self) -> Options:
        """With all of the time again."""
        return replace(self, began=time.monotonic())


OUT_OF_TIME = "it ran out of time"


class Iteration(NamedTuple):
    """The ``cost`` of an iterate, and the relative ``change`` in it that was still asked for."""

    cost: float
    change: float


@dataclass(frozen=True, eq=False)
class Prices:
    """The multipliers: ``eta`` of the totals, and ``nu`` of the paths at the samples of ``mesh``.

    A positive multiplier holds its row down, and a negative one holds it up.
    """

    eta: np.ndarray
    nu: np.ndarray | None = None
    mesh: Mesh | None = None

    @classmethod
    def none(cls, stepper: Stepper) -> Prices:
        return cls(np.zeros(len(stepper.most)))

    @property
    def weights(self) -> np.ndarray:
        """Of all the totals, from the cost on."""
        return np.append(1.0, self.eta)

    def fits(self, paths: int) -> bool:
        return self.nu is None or self.nu.shape[2] == paths

    def on(self, other: Mesh, paths: int) -> np.ndarray:
        """``nu`` at the same instants of another mesh, or else at the nearest samples."""
        nu, mesh = np.zeros((len(other), len(SAMPLES), paths)), self.mesh
        if self.nu is None or mesh is None:
            return nu
        if other is mesh:  # on a minute step, rounding would move a sample to the next
            return self.nu.clip(min=0)
        step, sample, path = np.nonzero(self.nu > 0)
        times = mesh.t[step] + SAMPLES[sample].clip(INSIDE, 1 - INSIDE) * mesh.h[step]
        target, s = other.locate(times)
        nearest = np.abs(s[:, None] - SAMPLES).argmin(axis=1)
        if (jump := mesh.jump[step]).any():
            rank = (mesh.jump.cumsum() - 1)[step[jump]]
            target[jump], nearest[jump] = np.flatnonzero(other.jump)[rank], sample[jump]
        np.add.at(nu, (target, nearest, path), self.nu[step, sample, path])
        return nu


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method's answer before it is checked. ``failure`` says why the method gave up, if it did.

    Until their junctions are resolved, the controls that have arcs are straight on ``cells`` of
    one or more steps, which start at these times. A method moves each cell as a whole. If it is
    ``torn``, as a `Survey` can be, that holds for every control that may change at any time.
    """

    policy: Policy
    prices: Prices
    method: str = ""
    history: list[Iteration] = field(default_factory=list)
    failure: str = ""
    cells: np.ndarray | None = None
    torn: bool = False

    @property
    def cell_of_step(self) -> np.ndarray:
        """A cell that has shrunk to nothing is not counted."""
        mesh = self.policy.mesh
        starts = mesh.t[:-1] if self.cells is None else self.cells
        return np.unique(starts.searchsorted(mesh.middles, "right"), return_inverse=True)[1]

    @property
    def first_steps(self) -> np.ndarray:
        """Of each cell."""
        return np.unique(self.cell_of_step, return_index=True)[1]

    @property
    def edges(self) -> np.ndarray:
        """The times at which the cells start, and the horizon."""
        return np.append(self.policy.mesh.t[self.first_steps], self.policy.horizon)
