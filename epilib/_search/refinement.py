"""Where to cut the mesh, and the cells of a linear control, given what the certificate found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import MAX_STEPS
from .._discretisation.accuracy import MAX_PARTS, into_transients, resolve
from .._discretisation.kernels import SAMPLES
from .._discretisation.policy import Policy
from .._methods import arcs
from .._methods.candidate import Candidate
from .._methods.certificate import Inspection
from .._methods.lagrangian import RIDING
from .._methods.survey import ROUGH, Survey

_MAX_UNKNOWNS = 2_000_000  # in one program: past this, the memory is counted in gigabytes
_MARGIN = 4  # a finer mesh aims this far under the tolerance
_GAP_ORDER = 4  # at which the maximum principle's residual falls with the step
_SLOW_ORDER = 2.5  # the same for an excess between samples, and for what cells lose
_CORNER_ORDER = 2  # and for what a blunt corner loses
_BULGE = 1 / 18  # of a parabola's second difference on a step: its rise within a third of the step
_BESIDE = 10  # second differences under its ceiling: a peak may move there, a step or two away
_KNOCK_ON = 30  # times the integration's error: what a residual may be, if the bounds are snug
_CORNER = 1e-5  # of a control's size: this near to a bound, it is held by it
CELLS = 96  # on which the arcs of a linear control can be told apart
MANY = 2 * CELLS  # past this many, cells are cut only as far as the certificate demands
SHARPER = 0.1  # of what a blurred answer is allowed to lose: the aim, while it is cheap
_MOST_CELLS = 600  # an answer that is still blurred on so many switches infinitely often
_CELL_PARTS = 3  # at one time: with more, the answer before is too poor a start
_BUSY = 2  # cells from a jump, within which the next solve may make another
_TILT = 0.5  # of the way to a bound: the most that a cell rises, for it must still be able to shift


def finer(found: Inspection, wanted: np.ndarray | int = 1) -> Candidate | None:
    """The candidate on a mesh that is finer where it matters; ``None`` if that is too large."""
    if (cells := for_sharpness(found)).max() > 1:
        # New cells take many iterations, which are cheaper on a rough mesh.
        candidate, tol = with_finer_cells(found, cells), for_new_cells(found, ROUGH)
    else:
        needs = (_for_accuracy, _for_gaps, _for_excess, _for_stairs)
        parts = np.maximum(np.max([need(found) for need in needs], axis=0), wanted)
        candidate, tol = _recut(found.candidate, parts if parts.max() > 1 else 2, cells), found.tol
    # A fast state's error shows only once there are nodes in its transient.
    candidate = replace(candidate, policy=resolve(found.survey.pair(candidate.policy), tol).policy)
    unknowns = candidate.policy.u.size + len(candidate.policy) * found.run.x.shape[1]
    fits = len(candidate.policy) <= MAX_STEPS and unknowns <= _MAX_UNKNOWNS
    return candidate if fits and not found.stepper.kernels.discrete else None


def for_new_cells(found: Inspection, usual: float) -> float:
    """The accuracy that they need. Blur that is left on many may be only the mesh's error."""
    if len(found.blur) < MANY or (ratio := found.ratios["sharpness"]) <= 1:
        return usual
    achieved = found.pair.excess(found.tol) * found.tol
    return float(np.clip(achieved * SHARPER / ratio, found.tol, usual))


def culprit(found: Inspection) -> str:
    """The check that is furthest from passing, by which the progress of a refinement is judged.

    That of the states comes last: in a new transient, it is far off whatever the mesh was before.
    """
    ratios = found.ratios
    return max(ratios, key=lambda name: min(ratios[name], 1) if name == "states" else ratios[name])


def with_finer_cells(found: Inspection, parts: np.ndarray) -> Candidate:
    """Each cell cut into so many parts, on a mesh that is ready for the jumps that they allow."""
    candidate = _recut(_tilted(found.survey, found.candidate), 1, parts)
    if not candidate.policy.mesh.scheme.damps:
        return candidate
    pair = into_transients(found.survey.pair(candidate.policy), _near_jumps(candidate))
    return replace(candidate, policy=pair.policy)


def _near_jumps(candidate: Candidate) -> np.ndarray:
    """The edges of the cells at which a control changes, or may in the next solve."""
    from scipy.ndimage import maximum_filter1d

    levels = candidate.policy.u[candidate.first_steps, 0]
    jumps = (np.abs(np.diff(levels, axis=0)) > _CORNER * np.abs(levels).max(axis=0)).any(axis=1)
    return candidate.edges[1:-1][maximum_filter1d(jumps, 2 * _BUSY + 1)]


def _tilted(survey: Survey, candidate: Candidate) -> Candidate:
    """Give each cell inside the bounds the slope that its neighbours suggest, and keep its mean.

    A staircase follows a smooth arc only to first order, and each stair jolts a fast state. The
    slope is van Leer's, which is 0 wherever a control turns, and so leaves chatter as it is.
    """
    policy, cell, stepper = candidate.policy, candidate.cell_of_step, survey.stepper
    mesh, firsts = policy.mesh, candidate.first_steps
    lengths = np.add.reduceat(mesh.h, firsts)[:, None]
    means = np.add.reduceat(mesh.h[:, None] * policy.u.mean(axis=1), firsts) / lengths
    middles = mesh.t[firsts, None] + lengths / 2
    room = np.minimum(means - stepper.low, stepper.high - means)
    inside = room > _CORNER * np.abs(means).max(axis=0)
    rises = np.diff(means, axis=0) / np.diff(middles, axis=0) * (inside[1:] & inside[:-1])
    before, after = np.vstack([rises[:1], rises]), np.vstack([rises, rises[-1:]])
    slopes = np.where(before * after > 0, 2 * before * after / (before + after), 0)
    steepest = _TILT * room / lengths
    slopes = np.where(inside, slopes.clip(-steepest, steepest), 0)
    line = means[cell, None] + slopes[cell, None] * (mesh.times[..., :1] - middles[cell, None])
    u = np.where(survey.jumping, line.clip(stepper.low, stepper.high), policy.u)
    return replace(candidate, policy=policy.with_control(u))


def _recut(candidate: Candidate, parts: np.ndarray | int, cell_parts: np.ndarray) -> Candidate:
    """Cut the steps, and the cells if there are any, into at least so many parts."""
    if candidate.cells is None:
        return replace(candidate, policy=candidate.policy.split(parts))
    cell = candidate.cell_of_step
    parts = np.maximum(parts, np.ceil(cell_parts / np.bincount(cell))[cell]).astype(int)
    policy, cell = candidate.policy.split(parts), cell.repeat(parts)
    rank = np.arange(len(cell)) - cell.searchsorted(cell)
    piece = rank * cell_parts[cell] // np.bincount(cell)[cell]
    starts = (rank == 0) | (np.diff(piece, prepend=0) > 0)
    return replace(candidate, policy=policy, cells=policy.mesh.t[:-1][starts])


def _parts(excess: np.ndarray, order: float) -> np.ndarray:
    """Those that bring an error, given as a multiple of its tolerance, safely under it."""
    return np.ceil(np.fmax(_MARGIN * excess, 1) ** (1 / order)).clip(max=MAX_PARTS)


def knock_on(found: Inspection) -> float:
    """The largest ratio of any check that the integration's error could account for."""
    return _KNOCK_ON * found.survey.looseness(found.scale) * found.pair.excess(found.tol)


def _for_accuracy(found: Inspection) -> np.ndarray:
    """The integration's tolerance is tightened if its error is what fails another check."""
    survey, ratios, achieved = found.survey, found.ratios, found.pair.excess(found.tol)
    linear = arcs.inside_bounds(survey, found.policy) | survey.switching.all()
    residual = found.gaps[linear & (found.excess < RIDING)].sum() / found.tol
    worst = max(residual, *(ratios.get(name, 0) for name in ("complementarity", "horizon")))
    tighter = min(achieved / worst, 1) if 1 < worst < knock_on(found) else 1
    return found.pair.parts(tighter * found.tol)


def _for_gaps(found: Inspection) -> np.ndarray:
    """A residual on a boundary or singular arc comes from all of the steps there."""
    policy, gaps = found.policy, found.gaps
    if not policy.continuous or found.ratios["maximum principle"] <= 1:
        return np.ones(len(policy))
    shared = (found.excess > RIDING) & found.survey.switching.any()
    inside = arcs.inside_bounds(found.survey, policy)
    kinds = np.where(shared, 1, 2 * inside * (found.candidate.cells is None))
    if found.candidate.cells is not None and found.survey.jumping.all():
        gaps = gaps * shared  # on whole cells, only the integration can be at fault
    residuals = np.where(kinds > 0, np.bincount(kinds, gaps)[kinds], len(gaps) * gaps)
    return _parts(residuals / found.tol, _GAP_ORDER)


def _for_excess(found: Inspection) -> np.ndarray:
    """An optimiser will use any room between two samples, wherever a path is near its ceiling."""
    if found.excess.max() <= (tolerance := found.tolerance("constraints")):
        return np.ones(len(found.policy))
    paths = found.pair.coarse.paths / found.point.path_scales
    bend = (2 * paths[:, SAMPLES == 1 / 2] - paths[:, :1] - paths[:, -1:]).max(axis=(1, 2))
    bulge = _BULGE * bend * (found.excess > -_BESIDE * bend)
    return _parts(np.maximum(found.excess, bulge) / tolerance, _SLOW_ORDER)


def _for_stairs(found: Inspection) -> np.ndarray:
    """No quadratic turns the corner at which a cap hands its control over to a bound."""
    losses = found.stairs / found.tolerance("complementarity")
    return _parts(losses * (losses.sum() > 1), _CORNER_ORDER)


def for_sharpness(found: Inspection, aim: float = 1) -> np.ndarray:
    """The parts to cut each cell into, to bring the sharpness to this share of its tolerance."""
    if found.candidate.cells is None:
        return np.ones(1)
    gains, allowed = found.blur, aim * found.tolerance("sharpness")
    blurred = (gains > allowed / len(gains)).sum()
    if gains.sum() <= allowed or blurred > _MOST_CELLS or found.hovers:
        return np.ones(len(gains))
    return _parts(gains * blurred / allowed, _SLOW_ORDER).clip(max=_CELL_PARTS)


def endless(found: Inspection) -> bool:
    """Whether a policy keeps its limits, but would gain by more switches than cells can give.

    That cannot be told while its peak is priced in the wrong place.
    """
    blurred = found.ratios.get("sharpness", 0) > 1 >= found.ratios.get("peak", 0)
    return blurred and for_sharpness(found).max() == 1 and found.admissible


def for_corners(survey: Survey, policy: Policy) -> np.ndarray:
    """The parts to cut each step into, so that a control meets its bounds with a sharp corner.

    A blunt corner costs too little to fail the certificate, but it shows in a plot.
    """
    u, stepper = policy.u, survey.stepper
    near = _CORNER * np.abs(u).max(axis=(0, 1))
    held = (u <= stepper.low + near) | (u >= stepper.high - near)
    held[-1, -1] = held[-1, len(held[-1]) // 2]  # a control often ends at a bound, with no corner
    corner = (held.any(axis=1) != held.all(axis=1)) & ~survey.linear
    return np.where(corner.any(axis=1), MAX_PARTS, 1)
