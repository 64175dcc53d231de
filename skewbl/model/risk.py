"""Risk figures of many skew-normal portfolios at once, for λ₀ = 0."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, owens_t

from skewbl.errors import InputError
from skewbl.model.arguments import within
from skewbl.model.labels import Array

HALF_NORMAL_MEAN = float(np.sqrt(2 / np.pi))

_PIECES = 1024
_TABLE_ERROR = 1e-10


@dataclass(frozen=True, eq=False)
class RiskFigures:
    """One value a portfolio. Value at risk and CVaR are positive losses."""

    mean: Array
    volatility: Array
    skewness: Array
    shape: Array
    value_at_risk: Array
    cvar: Array


def risk_figures(location: Any, scale: Any, exposure: Any, level: float = 0.95) -> RiskFigures:
    """The figures of portfolios with location w′ξ, scale ω = √(w′Ωw) and skew exposure N = w′b.

    The three broadcast together. NaN stands for no portfolio, and passes through.
    """
    p = tail_probability(level)
    location, scale, exposure = np.broadcast_arrays(
        *(np.asarray(part, dtype=float) for part in (location, scale, exposure))
    )
    if (np.abs(exposure) > scale * (1 + 1e-9)).any():
        raise InputError("A skew exposure exceeds its portfolio's scale √(w′Ωw), which none can.")
    delta = np.clip(exposure / np.where(scale == 0, 1.0, scale), -1, 1)
    cos = cosine(delta)
    shift = HALF_NORMAL_MEAN * delta
    spread = np.sqrt(1 - shift * shift)
    ratio = shift / spread
    z = _tabled_quantile(p, delta.ravel()).reshape(delta.shape)
    tail = shift * ndtr(z / cos) - _density(z, delta / cos)
    return RiskFigures(
        mean=location + scale * shift,
        volatility=scale * spread,
        skewness=(4 - np.pi) / 2 * ratio * ratio * ratio,
        shape=delta / cos,
        value_at_risk=-(location + scale * z),
        cvar=-(location + scale * tail / p),
    )


def tail_probability(level: float) -> float:
    """1 − level. A level under a half is refused: it is a tail probability given by mistake."""
    if not within(level, 0.5) or level >= 1:
        raise InputError(f"A risk level lies from 0.5 up to 1, such as 0.95; {level!r} does not.")
    return 1 - float(level)


def cosine(delta: Any) -> Any:
    """√(1−δ²), kept just above zero so that a half-normal needs no case of its own."""
    return np.sqrt(np.maximum((1 - delta) * (1 + delta), 1e-32))


def standard_quantile(p: Any, delta: Any) -> Array:
    """The root of Φ(z) − 2T(z, a) = p, with T Owen's function and a = δ/√(1−δ²)."""
    p, delta = np.broadcast_arrays(p, delta)
    size = p.shape
    side = np.where(p > 0.5, -1.0, 1.0).ravel()
    p, delta = np.minimum(p, 1 - p).ravel(), side * delta.ravel()
    shape = delta / cosine(delta)
    # The root lies between the normal's quantile and the half-normal's.
    normal, half = ndtri(p), ndtri(np.where(delta < 0, p, 1 + p) / 2)
    low, high = np.minimum(normal, half), np.maximum(normal, half)
    z = normal + np.abs(delta) * (half - normal)
    active = np.arange(len(z))
    for _ in range(100):
        at = z[active]
        excess = ndtr(at) - 2 * owens_t(at, shape[active]) - p[active]
        low[active] = np.where(excess < 0, at, low[active])
        high[active] = np.where(excess > 0, at, high[active])
        newton = at - excess / np.maximum(_density(at, shape[active]), 1e-300)
        inside = (newton >= low[active] - 1e-14) & (newton <= high[active] + 1e-14)
        z[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        active = active[np.abs(z[active] - at) > 1e-13]
        if not active.size:
            break
    return (side * z).reshape(size)


def _density(z: Array, shape: Array) -> Array:
    return HALF_NORMAL_MEAN * np.exp(-z * z / 2) * ndtr(shape * z)


@lru_cache(maxsize=16)
def _table(p: float) -> tuple[Array, NDArray[np.bool_]]:
    """Cubic pieces of the quantile in arcsin δ, and which of them fail a check at their middle."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, 2 * _PIECES + 1)
    delta = np.sin(angle)
    exact = standard_quantile(p, delta)
    z, cos = exact[::2], cosine(delta[::2])
    density = np.maximum(_density(z, delta[::2] / cos), 1e-300)
    slope = np.exp(-((z / cos) ** 2) / 2) / (density * _PIECES)
    rise, left, right = np.diff(z), slope[:-1], slope[1:]
    pieces = np.array([z[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    rough = ~(np.abs(0.5 ** np.arange(4) @ pieces - exact[1::2]) < _TABLE_ERROR / 2)
    # The error can pass through zero at a piece's middle, so its neighbours count against it.
    return pieces, np.convolve(rough, np.ones(5), "same") > 0


def _tabled_quantile(p: float, delta: Array) -> Array:
    pieces, rough = _table(p)
    place = (np.arcsin(delta) / np.pi + 0.5) * _PIECES
    piece = np.fmin(place, _PIECES - 1).astype(np.intp)
    x = place - piece
    c0, c1, c2, c3 = pieces.take(piece, axis=1)
    z = c0 + x * (c1 + x * (c2 + x * c3))
    redo = rough[piece] & ~np.isnan(delta)
    if redo.any():
        z[redo] = standard_quantile(p, delta[redo])
    return z
