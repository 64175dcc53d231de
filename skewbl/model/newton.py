"""A damped Newton ascent of the profile likelihood, for a batch of problems at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from skewbl.model.labels import Array
from skewbl.model.likelihood import Objective, log_cdf, margins

# At this |λ| a fit is a half-normal to the eye, and 1 − b′Ω⁻¹b = 1/(1+λ′λ) still has eight digits.
SHAPE_CAP = 1e4
# The likelihood is singular at θ = 0. This close to it, skewness is under 1e-5.
SHAPE_FLOOR = 0.03

_MAX_STEPS = 300
_MAX_HALVINGS = 30


class Summit(NamedTuple):
    """Where each ascent ended, the objective there, and whether it ended by itself."""

    theta: Array
    value: Array
    finished: NDArray[np.bool_]


def ascend(
    objective: Objective,
    design: Array,
    start: Array,
    *,
    cap: float = SHAPE_CAP,
    tolerance: float = 1e-9,
    enough: float = np.inf,
) -> Summit:
    """Climb from each start within |θ| ≤ cap, until a step promises less than `tolerance`.

    No step goes down, so an ascent may be left as soon as it is known to reach `enough`.
    """
    theta = start.copy()
    margin = margins(design, theta)
    log_cdfs = log_cdf(margin)
    value = objective.value(theta, log_cdfs)
    summit = Summit(theta.copy(), value.copy(), np.zeros(len(theta), dtype=bool))
    active, damping = np.arange(len(theta)), np.zeros(len(theta))
    for _ in range(_MAX_STEPS):
        gradient, curvature = objective.derivatives(design, theta, margin, log_cdfs)
        _hold_to_cap(theta, gradient, curvature, cap)
        step = _newton_step(theta, gradient, curvature, damping, design.shape[2])
        promise = np.vecdot(gradient, step)
        change = margins(design, step)
        # A step longer than θ itself could leap the singularity at zero into another basin.
        reach = np.vecdot(theta, theta)
        length = np.sqrt(reach / np.maximum(np.vecdot(step, step), reach))
        trying = np.arange(len(active))
        for _ in range(_MAX_HALVINGS):
            t = length[trying, None]
            point = theta[trying] + t * step[trying]
            shrink = np.minimum(1, cap / np.sqrt(np.vecdot(point, point)))[:, None]
            point *= shrink
            moved = (margin[trying] + t * change[trying]) * shrink
            logs = log_cdf(moved)
            reached = objective.value(point, logs)
            up = reached >= value[trying] + 1e-4 * t[:, 0] * promise[trying] - 1e-12
            rose = trying[up]
            theta[rose], value[rose] = point[up], reached[up]
            margin[rose], log_cdfs[rose] = moved[up], logs[up]
            trying = trying[~up & (promise[trying] >= tolerance)]
            if not trying.size:
                break
            length[trying] *= 0.4
        done = (promise < tolerance) | (value >= enough)
        done |= np.vecdot(theta, theta) < SHAPE_FLOOR**2
        summit.theta[active], summit.value[active], summit.finished[active] = theta, value, done
        done[trying] = True
        if done.all():
            break
        if done.any():
            active, design, theta, value, margin, log_cdfs, damping = (
                part[~done] for part in (active, design, theta, value, margin, log_cdfs, damping)
            )
    return summit


def _hold_to_cap(theta: Array, gradient: Array, curvature: Array, cap: float) -> None:
    """Where θ presses on the cap, change to the derivatives along the sphere |θ| = cap."""
    outward = np.vecdot(gradient, theta) / cap**2
    held = np.flatnonzero((np.vecdot(theta, theta) > cap**2 * (1 - 1e-9)) & (outward > 0))
    if held.size:
        normal, multiplier = theta[held] / cap, outward[held, None]
        radial = normal[:, :, None] * normal[:, None]
        identity = np.eye(theta.shape[1])
        lagrangian = curvature[held] + multiplier[:, :, None] * identity
        curvature[held] = (identity - radial) @ lagrangian @ (identity - radial) + radial
        gradient[held] -= multiplier * theta[held]


def _newton_step(theta: Array, gradient: Array, curvature: Array, damping: Array, n: int) -> Array:
    """Solve (curvature + damping·I)·step = gradient, with damping enough to make it definite."""
    m, size = theta.shape
    unit = n / np.vecdot(theta, theta)
    damping *= np.where(damping > 0.02, 0.3, 0)
    diagonal = curvature.reshape(m, -1)[:, :: size + 1]
    diagonal += (damping * unit)[:, None]
    step = np.zeros_like(gradient)
    active = np.arange(m)
    for _ in range(60):
        failed = []
        for i in active.tolist():
            _, step[i], indefinite = dposv(curvature[i].T, gradient[i], 1)
            if indefinite:
                failed.append(i)
        if not failed:
            return step
        active = np.array(failed)
        more = np.maximum(2 * damping[active], 0.05)
        damping[active] += more
        diagonal[active] += (more * unit[active])[:, None]
    raise FloatingPointError("The curvature of the likelihood is not finite.")
