"""A mesh in time, and a control on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .schemes import Scheme

POINTS = np.array([0, 1 / 2, 1])  # the fractions of a step whose values fix its control
INSIDE = 1e-9  # of a step: a sample this far from its end cannot see a jump at the node


def bernstein(s: np.ndarray) -> np.ndarray:
    """The three quadratic basis functions at the fractions ``s`` of a step."""
    return np.stack([(1 - s) ** 2, 2 * s * (1 - s), s**2], axis=-1)


TO_VALUES = bernstein(POINTS)
FROM_VALUES = np.linalg.inv(TO_VALUES)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Step ``k`` runs from ``t[k]`` to ``t[k + 1]``, by the ``scheme``.

    The steps marked ``jump`` are exact: every discrete step, or a pulse, which has no length.
    """

    t: np.ndarray
    jump: np.ndarray
    scheme: Scheme

    def __len__(self) -> int:
        return len(self.jump)

    @property
    def horizon(self) -> float:
        return float(self.t[-1])

    @cached_property
    def h(self) -> np.ndarray:
        return self.t[1:] - self.t[:-1]

    @cached_property
    def middles(self) -> np.ndarray:
        return self.t[:-1] + self.h / 2

    @cached_property
    def clock(self) -> np.ndarray:
        """The start, the length and the kind of each step."""
        return np.column_stack([self.t[:-1], self.h, self.jump])

    @cached_property
    def times(self) -> np.ndarray:
        """`time` at the `POINTS` of every step."""
        return np.stack([self.time(np.arange(len(self)), s) for s in POINTS], axis=1)

    def time(self, step: np.ndarray, s: np.ndarray | float) -> np.ndarray:
        """The times at fractions of steps, each beside the time that chooses its branches."""
        t = self.t[step] + s * self.h[step]
        return np.column_stack([t, np.where(self.jump[step], t, self.middles[step])])

    def locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last step that holds each time, and the fraction of that step gone by."""
        step = np.minimum(self.t.searchsorted(times, side="right"), len(self)) - 1
        h = self.h[step]
        return step, np.divide(times - self.t[step], h, out=np.ones(h.shape), where=h > 0)

    def moved(self, t: np.ndarray) -> Mesh:
        return replace(self, t=t)


@dataclass(frozen=True, eq=False)
class Policy:
    """The control ``u[k]`` on each step of a mesh.

    In continuous time ``u[k]`` holds three Bernstein coefficients for each control: a quadratic,
    which keeps within any bounds that they keep. Otherwise it holds one value, which acts on jumps.
    """

    mesh: Mesh
    u: np.ndarray

    def __len__(self) -> int:
        return len(self.u)

    @property
    def horizon(self) -> float:
        return self.mesh.horizon

    @property
    def continuous(self) -> bool:
        """Whether the control acts at all times."""
        return self.u.shape[1] == len(POINTS)

    @property
    def acts(self) -> np.ndarray:
        """The steps on which the control has an effect."""
        return self.mesh.jump | self.continuous

    @property
    def weights(self) -> np.ndarray:
        """What each step's Hamiltonian counts for in the cost."""
        return self.mesh.h if self.continuous else self.mesh.jump * 1.0

    @property
    def values(self) -> np.ndarray:
        """The control at the `POINTS` of each step, or its one value there."""
        return TO_VALUES @ self.u if self.continuous else self.u

    def with_control(self, u: np.ndarray | float) -> Policy:
        return Policy(self.mesh, np.full(self.u.shape, u, dtype=float))

    def by(self, scheme: Scheme) -> Policy:
        return Policy(replace(self.mesh, scheme=scheme), self.u)

    def control(self, step: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The controls at the fractions ``s`` of the given steps."""
        return self._blossom(step, s, s) if self.continuous else self.u[step, 0]

    def _blossom(self, step: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """De Casteljau's form, which returns a constant control exactly."""
        u, a, b = self.u.take(step, axis=0), a[..., None], b[..., None]
        first, middle, last = u[..., 0, :], u[..., 1, :], u[..., 2, :]
        left, right = first + a * (middle - first), middle + a * (last - middle)
        return left + b * (right - left)

    def part(self, step: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The coefficients of the control between two fractions of the given steps."""
        if not self.continuous:
            return self.u[step]
        a, b = np.array([[start, start, end], [start, end, end]]).transpose(0, 2, 1)
        return self._blossom(step[:, None], a, b)

    def split(self, parts: np.ndarray | int) -> Policy:
        """The same control, with each step that is not a jump cut into equal ``parts``."""
        parts = np.where(self.mesh.jump, 1, parts).astype(int)
        step = np.repeat(np.arange(len(self)), parts)
        index = np.arange(len(step)) - (parts.cumsum() - parts)[step]
        start = index / parts[step]
        t = self.mesh.t[step] + self.mesh.h[step] * start
        return self._pieces(step, t, start, (index + 1) / parts[step])

    def cut(self, times: np.ndarray) -> Policy:
        """The same control, with a node at each of the times that lie inside the horizon."""
        mesh = self.mesh
        times = np.setdiff1d(times[(times > 0) & (times < mesh.horizon)], mesh.t)
        step, start = mesh.locate(times)
        step, start = np.append(np.arange(len(self)), step), np.append(0 * mesh.h, start)
        order = np.lexsort([start, step])
        step, start = step[order], start[order]
        end = np.append(np.where(np.diff(step), 1, start[1:]), 1)
        return self._pieces(step, np.append(mesh.t[:-1], times)[order], start, end)

    def _pieces(self, step: np.ndarray, t: np.ndarray, a: np.ndarray, b: np.ndarray) -> Policy:
        mesh = Mesh(np.append(t, self.horizon), self.mesh.jump[step], self.mesh.scheme)
        return Policy(mesh, self.part(step, a, b))

    def until(self, horizon: float) -> Policy:
        """The policy broken off at another horizon, or kept at its last value until then."""
        mesh = self.mesh
        if horizon > mesh.horizon:
            longer = Mesh(np.append(mesh.t, horizon), np.append(mesh.jump, False), mesh.scheme)
            last = np.full(self.u[:1].shape, self.u[-1, -1])
            return Policy(longer, np.concatenate([self.u, last]))
        policy = self.cut(np.array([horizon]))
        steps = int((policy.mesh.t[1:] <= horizon).sum())
        shorter = Mesh(policy.mesh.t[: steps + 1], policy.mesh.jump[:steps], mesh.scheme)
        return Policy(shorter, policy.u[:steps])

    def stretch(self, horizon: float, start: float) -> Policy:
        """The policy with the steps from ``start`` on stretched, to end at another horizon."""
        t = self.mesh.t
        t = np.where(t > start, start + (t - start) * (horizon - start) / (t[-1] - start), t)
        t[-1] = horizon
        return Policy(self.mesh.moved(t), self.u)

    def onto(self, mesh: Mesh) -> Policy:
        """Nearly the same control on another mesh, which has the same pulses.

        Past this policy's horizon, the control keeps its last value.
        """
        if not self.continuous:
            u, doses = np.zeros((len(mesh), *self.u.shape[1:])), self.u[self.mesh.jump]
            u[mesh.jump] = doses[np.arange(mesh.jump.sum()).clip(max=len(doses) - 1)]
            return Policy(mesh, u)
        times = mesh.t[:-1, None] + POINTS.clip(INSIDE, 1 - INSIDE) * mesh.h[:, None]
        values = self.control(*self.mesh.locate(times.clip(max=self.horizon)))
        return Policy(mesh, through(values).clip(self.u.min(axis=(0, 1)), self.u.max(axis=(0, 1))))


def through(values: np.ndarray) -> np.ndarray:
    """The coefficients of the quadratics with these values at `POINTS`; exact for a constant."""
    return values[:, :1] + FROM_VALUES @ (values - values[:, :1])
