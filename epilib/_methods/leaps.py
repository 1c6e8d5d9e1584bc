"""Moving cells, periods or steps into another valley of the Hamiltonian, past any local step."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._discretisation.policy import Policy
from .certificate import Inspection
from .lines import LEVELS, Line, at_least, joint_lines

_FEW = 3  # of the best moves each way, which are tried alone and against one another
_NEARLY = 0.9  # of the way to another valley: from here, the rest of the way is downhill


def leaps(found: Inspection, controls: np.ndarray, most: float) -> list[Policy]:
    """Policies in which these controls have leapt, and the cost has risen by under ``most``.

    The cheapest comes first, with the limits at their prices.
    """
    own = found.own
    trials = [each for k in np.flatnonzero(controls).tolist() for each in _trials(found, k)]
    rises = [own.value(found.stepper.forward(each)) - own.value(own.run) for each in trials]
    return [trials[n] for n in np.argsort(rises) if -np.inf < rises[n] < most]


def _trials(found: Inspection, k: int) -> Iterator[Policy]:
    """The leaps of a control alone, and those with a partner that moves at the same times."""
    numbers = found.own.wholes(found.candidate.cell_of_step)
    wholes = np.array([np.unique(each, return_inverse=True)[1] for each in numbers])
    alone = Line(found.own, k)
    if alone.wavy or found.survey.linear[k] and not found.survey.supple[k]:
        yield from _along(found, [alone], wholes[k])
    if joint := joint_lines(alone, (wholes == wholes[k]).all(axis=1)):
        yield from _along(found, joint, wholes[k])


def _along(found: Inspection, ways: list[Line], wholes: np.ndarray) -> Iterator[Policy]:
    stepper, k = found.stepper, ways[0].k
    rises, shifts = map(np.array, zip(*(_rivals(line, wholes) for line in ways), strict=True))
    shift = shifts[rises.argmin(axis=0)[wholes], np.arange(len(wholes))]
    rises, moves = rises.min(axis=0), np.bincount(wholes, shift[..., k].sum(axis=1))
    ranked = np.argsort(rises)[: np.isfinite(rises).sum()]
    for group in _groups(ranked[moves[ranked] > 0], ranked[moves[ranked] <= 0]):
        u = found.policy.u + np.isin(wholes, group)[:, None, None] * shift.mean(1, keepdims=True)
        yield found.policy.with_control(u.clip(stepper.low, stepper.high))


def _rivals(line: Line, wholes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For steps that move as ``wholes``, the rise to the best other valley, and the shift there.

    For a linear control, that is the farther bound. The rise is infinite where there is none.
    """
    firsts, (down, up) = np.unique(wholes, return_index=True)[1], line.room
    room = np.maximum.reduceat(down.max(1), firsts), np.minimum.reduceat(up.min(1), firsts)

    def shift(move: np.ndarray) -> np.ndarray:
        return line.shift(move[wholes, None])

    def rise(shift: np.ndarray) -> np.ndarray:
        by_step = line.point.run.policy.weights * line.point.rise(shift).mean(axis=1)
        return np.add.reduceat(np.nan_to_num(by_step), firsts)

    if line.partner is not None:  # the lowest place on such a line need not be a valley
        floor, move = line.lowest(lambda move: rise(shift(move)), room)
        aside = np.bincount(wholes, np.abs(line.shift(0 * down)).sum(axis=(1, 2))) > 0
        valley = aside & (rise(_NEARLY * shift(move)) > floor)
        return np.where(valley, floor, np.inf), shift(move)
    moves = np.linspace(*room, LEVELS)
    rises = np.array([rise(shift(move)) for move in moves])
    sides = np.pad(rises, ((1, 1), (0, 0)), constant_values=np.inf)
    lowest, lengths = (rises < sides[2:]) & (rises < sides[:-2]), np.abs(moves)
    if line.point.survey.linear[line.k]:
        lowest = lengths == lengths.max(axis=0)
    floors = np.where(lowest & (lengths > moves[1] - moves[0]), rises, np.inf)
    return floors.min(axis=0), shift(at_least(floors, moves))


def _groups(ups: np.ndarray, downs: np.ndarray) -> Iterator[tuple[int, ...]]:
    """The adjoints hold only for a small change. So one is tried, then two, four, and so on."""
    yield from product(ups[:_FEW], downs[:_FEW])
    for side in (ups, downs):
        yield from zip(side[:_FEW])
        yield from (tuple(side[: 2**n]) for n in range(1, len(side).bit_length()))
