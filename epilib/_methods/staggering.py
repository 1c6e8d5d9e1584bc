"""Part the controls that switch together, so that each switch can be moved on its own."""

from __future__ import annotations

import numpy as np

from .._discretisation.policy import Policy
from .lagrangian import RIDING, Lagrangian
from .layout import Layout

_MOMENT = 1e-10  # of the horizon: too short to change the cost
_LEVEL = 1e-2  # of the cost, per horizon: what an inexact time leaves of a switch's price


def staggered(point: Lagrangian) -> Policy | None:
    """The policy with a moment between the controls that switch together, if any can part."""
    policy = point.run.policy
    switches = point.survey.switches(policy)
    if not (switches.sum(axis=1) > 1).any():
        return None
    delays, tied = np.zeros(switches.shape), _handing_over(point)
    for node in np.flatnonzero(switches.sum(axis=1) > 1).tolist():
        first = _in_turn(point, node, np.flatnonzero(switches[node] & ~tied[node]).tolist())
        delays[node] = len(first) * switches[node]
        delays[node, first] = range(len(first))
    nodes, controls = np.nonzero(delays)
    if not len(nodes):
        return None
    starts = policy.mesh.t[nodes + 1]
    apart = policy.cut(ends := starts + _MOMENT * policy.horizon * delays[nodes, controls])
    befores = policy.u[nodes, -1, controls]
    for before, k, start, end in zip(befores, controls, starts, ends, strict=True):
        during = (apart.mesh.middles > start) & (apart.mesh.middles < end)
        apart.u[during, :, k] = before
    return apart


def reordered(point: Lagrangian, layout: Layout, z: np.ndarray) -> Policy | None:
    """The policy in which switches that were moments apart have passed each other, if any have.

    ``None`` too if that breaks a cap.
    """
    nodes = np.array([node for node in layout.moving if node < len(point.run.policy)], int)
    times = np.flatnonzero(layout.controls < 0)[: len(nodes)]
    order = np.argsort(z[times], kind="stable")
    passed = np.abs(layout.guess[times[order]] - layout.guess[times]).max(initial=0)
    if not 0 < passed < len(nodes) * _MOMENT:
        return None
    z = z.copy()
    z[times] = z[times[order]]
    u = (policy := layout.policy(z)).u
    jumps, change = u[nodes, 0] - u[nodes - 1, -1], np.zeros(u[:, 0].shape)
    change[nodes] = jumps[order] - jumps
    policy = policy.with_control(u + change.cumsum(axis=0)[:, None])
    moments = point.run.policy.mesh.h < len(nodes) * _MOMENT * policy.horizon
    excess = point.excess_of(point.stepper.forward(policy))[moments][:, point.stepper.kernels.mixed]
    return None if (excess > -RIDING).any() else policy


def _handing_over(point: Lagrangian) -> np.ndarray:
    """For each inner node and control, whether it is on a cap, and switching alone has a price.

    The Hamiltonian tells, for the multiplier of a cap that repeats the bounds is arbitrary.
    """
    policy, rides = point.run.policy, point.excess > RIDING
    tied = (rides[1:] & rides[:-1]) @ point.stepper.kernels.enters
    for k in np.flatnonzero(tied.any(axis=0)):
        shift = np.zeros(point.slopes[0].shape)
        shift[:-1, -1, k] = policy.u[1:, 0, k] - policy.u[:-1, -1, k]
        tied[:, k] &= np.abs(point.rise(shift)[:-1, -1]) * policy.horizon > _LEVEL * point.scales[0]
    return tied


def _in_turn(point: Lagrangian, node: int, waiting: list[int]) -> list[int]:
    """As many of these controls as can switch one by one within the caps, in that order."""
    stepper, policy = point.stepper, point.run.policy
    x, u, time = point.run.x[node + 1], policy.u[node, -1], policy.mesh.times[node, -1]

    def within_caps(switched: list[int]) -> bool:
        between = np.where(np.isin(range(len(u)), switched), policy.u[node + 1, 0], u)
        paths = stepper.kernels.paths(x, between, time, stepper.p).full().ravel()
        return not (paths - point.ceilings > -RIDING * point.path_scales).any()

    gone: list[int] = []
    while able := [k for k in waiting if k not in gone and within_caps([*gone, k])]:
        gone.append(able[0])
    return gone
