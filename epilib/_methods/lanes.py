"""A function of one step, applied to many steps at once.

CasADi interprets a function one operation at a time. If each operation acts on a whole vector of
steps, the interpreter's own work is shared among them, and derivatives come several times faster.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import casadi as ca

_LANES = 64  # steps at once: with more, the idle lanes of the last vector would undo the gain
_WORTHWHILE = 200  # steps: on fewer, the translation takes longer than a solve would save
_KEPT = 32  # functions that stay translated: those of a few problems


def over_steps(kernel: Any, steps: int, arguments: list[Any]) -> list[Any]:
    """The kernel's results for each column of the arguments; one column alone is shared by all."""
    if steps < _WORTHWHILE:
        return kernel.map(steps).call(arguments)
    spare = -steps % _LANES
    padded = [ca.horzcat(x, ca.repmat(x[:, -1], 1, steps + spare - x.size2())) for x in arguments]
    results = _in_lanes(kernel).map((steps + spare) // _LANES).call(padded)
    return [result[:, :steps] for result in results]


@lru_cache(maxsize=_KEPT)
def _in_lanes(kernel: Any) -> Any:
    """The same operations on vectors. A result's nonzeros for one step make one column."""
    given = [ca.MX.sym("given", kernel.nnz_in(k), _LANES) for k in range(kernel.n_in())]
    inputs = [ca.horzsplit(argument.T) for argument in given]
    outputs = [[ca.MX.zeros(_LANES)] * kernel.nnz_out(k) for k in range(kernel.n_out())]
    work: dict[int, Any] = {}
    for k in range(kernel.n_instructions()):
        operation = kernel.instruction_id(k)
        source, target = kernel.instruction_input(k), kernel.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            outputs[target[0]][target[1]] += work[source[0]]
        elif operation == ca.OP_INPUT:
            work[target[0]] = inputs[source[0]][source[1]]
        elif operation == ca.OP_CONST:
            work[target[0]] = ca.MX(kernel.instruction_constant(k))
        else:
            apply = ca.MX.unary if len(source) == 1 else ca.MX.binary
            work[target[0]] = apply(operation, *(work[i] for i in source))
    results = [ca.densify(ca.horzcat(ca.MX(_LANES, 0), *output)).T for output in outputs]
    return ca.Function("lanes", given, results)
