"""Compiled loops over the rows of NumPy arrays."""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

_BLOCK = 1024  # rows a call: bounds the memory, and lets Ctrl-C through
_KEPT = 256  # lengths of loop that stay compiled: enough for the meshes of a search


class Loop:
    """A CasADi function applied to each row of its arguments.

    The first argument has a row for each application. Of the others, a one-dimensional one is
    shared by all rows.
    """

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        # A loop is several times quicker to build, and to call, with its arguments packed.
        self._packed = ca.Function("row", _pack(inputs), list(map(ca.densify, _pack(outputs))))
        self._width = outputs[0].numel()
        self._packed_widths = self._packed.nnz_in(1), self._packed.nnz_out(1)
        self._given, self._returned = (
            list(pairwise(accumulate((item.numel() for item in rest), initial=0)))
            for _, *rest in (inputs, outputs)
        )
        #: Loops by their rows. One that runs is taken out, so that no other thread can reach it.
        self._idle: dict[int, Any] = {}

    def __call__(self, first: np.ndarray, *rest: np.ndarray) -> list[np.ndarray]:
        result = np.empty((len(first), self._width))
        return [result, *self._run(np.ascontiguousarray(first, float), result, rest)]

    def chain(self, rows: int, start: np.ndarray, *rest: np.ndarray) -> list[np.ndarray]:
        """Feed each row's first result to the next row. That chain is returned with its start."""
        carried = np.full((rows + 1, self._width), np.nan)
        carried[0] = start
        # The rows run in order, and each writes where the next one reads. This does the work of
        # CasADi's mapaccum, which takes longer to build than to run.
        return [carried, *self._run(carried[:-1], carried[1:], rest)]

    def _run(self, first: np.ndarray, result: np.ndarray, rest: tuple) -> list[np.ndarray]:
        rows = len(first)
        packed, others = [np.empty((rows, width)) for width in self._packed_widths]
        for value, (start, end) in zip(rest, self._given, strict=True):
            packed[:, start:end] = value if value.ndim == 1 else value.reshape(rows, end - start)
        for row in range(0, rows, _BLOCK):
            block = slice(row, row + _BLOCK)
            self._evaluate(first[block], packed[block], result[block], others[block])
        return [others[:, start:end] for start, end in self._returned]

    def _evaluate(
        self, first: np.ndarray, packed: np.ndarray, result: np.ndarray, others: np.ndarray
    ) -> None:
        rows = len(first)
        loop = self._idle.pop(rows, None) or self._packed.map(rows, "serial").buffer()
        buffer, evaluate = loop
        buffer.set_arg(0, first.data)
        buffer.set_arg(1, packed.data)
        buffer.set_res(0, result.data)
        buffer.set_res(1, others.data)
        evaluate()
        if len(self._idle) >= _KEPT:
            self._idle = {}
        self._idle[rows] = loop


def _pack(items: list[Any]) -> list[Any]:
    return [ca.vec(items[0]), ca.veccat(ca.SX(0, 1), *items[1:])]
