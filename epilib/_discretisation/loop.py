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
        outputs = [ca.densify(ca.vec(output)) for output in outputs]
        # A loop is several times quicker to build, and to call, with its arguments packed.
        packed = [[first, ca.vertcat(ca.SX(0, 1), *rest)] for first, *rest in (inputs, outputs)]
        self._packed = ca.Function("row", *packed)
        self._width = outputs[0].numel()
        self._packed_widths = self._packed.nnz_in(1), self._packed.nnz_out(1)
        self._given, self._returned = (
            list(pairwise(accumulate((item.numel() for item in rest), initial=0)))
            for _, *rest in (inputs, outputs)
        )
        self._loops: dict[int, Any] = {}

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
        packed, others = (np.empty((rows, width)) for width in self._packed_widths)
        for value, (start, end) in zip(rest, self._given, strict=True):
            packed[:, start:end] = value if value.ndim == 1 else value.reshape(rows, end - start)
        for row in range(0, rows, _BLOCK):
            block = slice(row, row + _BLOCK)
            buffer, evaluate = self._loop(min(_BLOCK, rows - row)).buffer()
            for k, (given, returned) in enumerate([(first, result), (packed, others)]):
                buffer.set_arg(k, given[block].data)
                buffer.set_res(k, returned[block].data)
            evaluate()
        return [others[:, start:end] for start, end in self._returned]

    def _loop(self, rows: int) -> Any:
        if (loop := self._loops.get(rows)) is None:
            if len(self._loops) >= _KEPT:
                self._loops = {}
            loop = self._loops[rows] = self._packed.map(rows, "serial")
        return loop
