"""The search for the highest of the likelihood's many maxima."""

import numpy as np

from skewbl.model.labels import Array
from skewbl.model.likelihood import Objective
from skewbl.model.newton import Summit, ascend
from skewbl.model.risk import HALF_NORMAL_MEAN


def start_along(direction: Array, shape: float) -> Array:
    """θ of the skew-normal with the sample's mean and covariance and |λ| = shape."""
    shift = HALF_NORMAL_MEAN * shape / np.hypot(1, shape)
    eta = direction * np.sqrt(1 - shift**2) / np.linalg.norm(direction, axis=-1, keepdims=True)
    return shape * np.concatenate([eta, np.full((*eta.shape[:-1], 1), shift)], axis=-1)


def search(objective: Objective, design: Array, enough: float = np.inf) -> Summit:
    """The best of the ascents from several starts, for each design."""
    z = design[:, :-1]
    distance = np.vecdot(z.mT, z.mT)
    far = np.argsort(-distance, axis=1)[:, :3]
    directions = [(z @ distance[:, :, None])[:, :, 0] + 1e-9]
    directions += [z[np.arange(len(z)), :, i] for i in far.T]
    best = ascend(objective, design, start_along(directions[0], 3), enough=enough)
    for direction in directions[1:]:
        other = ascend(objective, design, start_along(direction, 3), enough=enough)
        better = other.value > best.value
        for kept, found in zip(best, other, strict=True):
            kept[better] = found[better]
    return best
