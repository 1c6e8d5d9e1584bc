"""The optimiser IPOPT: its settings, one run of it, and its multipliers as prices."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._discretisation.policy import Mesh
from .candidate import Prices
from .program import Program

_QUIET = {"print_time": False, "show_eval_warnings": False, "inputs_check": False}
_QUIET |= {"no_nlp_grad": True, "calc_lam_p": False}
_SETTINGS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the answer
    "mumps_permuting_scaling": 0,  # the program is scaled already
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,  # QAMD, which copes with a dense row, such as a budget's
    # Small pivots are accepted. Put off, they fill the factors until an iteration takes minutes.
    "mumps_pivtol": 1e-10,
    "mumps_pivtolmax": 1e-10,
    "mu_strategy": "adaptive",  # a third fewer iterations on a singular or boundary arc
    "bound_relax_factor": 0,
    "nlp_scaling_method": "none",
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e8,  # keep the first estimate of the adjoints, however large
    "resto": {"constr_mult_init_max": 0},  # in restoration, that estimate is a dense solve
}


def _start(barrier: float, push: float) -> dict[str, Any]:
    """IPOPT's first barrier, and how far it pushes the start inside its bounds."""
    pushes = {f"{of}bound_{how}": push for of in ("", "slack_") for how in ("push", "frac")}
    return pushes | {"mu_init": barrier}


#: From a rough optimum. A higher barrier would push it out of its valley, and halving a step twice
#: mostly makes IPOPT crawl.
FAR = _start(1e-3, 3e-4) | {"accept_after_max_steps": 1}
#: From an answer on the mesh before. In a flat valley, a line search would only make IPOPT crawl.
NEAR = _start(1e-6, 1e-5) | {"accept_every_trial_step": "yes"}
NEAR |= {"adaptive_mu_globalization": "kkt-error"}  # with no line search, no filter steers it
#: For rows that may repeat one another. IPOPT would not notice, since small pivots are accepted.
REPEATING = {"perturb_always_cd": "yes"}


def ipopt(
    problem: dict[str, Any], derivatives: dict[str, Any], settings: dict[str, Any], **given: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The result and the statistics. What is ``given`` is the start and the limits."""
    options = _QUIET | derivatives | {"ipopt": _SETTINGS | settings}
    solver = ca.nlpsol("direct", "ipopt", problem, options)
    result = solver(**given)
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":  # as Ctrl-C comes back
        raise KeyboardInterrupt
    return result, solver.stats()


def read_prices(program: Program, result: dict[str, Any], mesh: Mesh) -> Prices:
    multipliers = result["lam_g"].full().ravel() * program.unit
    nu = program.on_samples(multipliers)
    if (nu < 0).any():
        nu = _without_negatives(nu, mesh.h[:, None, None] * program.imposed)
    return Prices(multipliers[program.totals] / program.scales[1:], nu / program.path_scales, mesh)


def _without_negatives(nu: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The nearest multipliers, in their running total, that are never negative.

    Where a path leaves its ceiling, neighbours can carry large multipliers of opposite signs.
    """
    from scipy.optimize import isotonic_regression

    result = nu.clip(min=0)
    for k in np.flatnonzero(lengths.any(axis=(0, 1))):  # a cap on pulses has no running total
        used = lengths[..., k] > 0
        total, weights = np.append(0, nu[..., k][used].cumsum()), lengths[..., k][used]
        rising = isotonic_regression(total, weights=np.append(weights.sum(), weights)).x
        result[..., k][used] = np.diff(rising)
    return result
