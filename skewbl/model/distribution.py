"""The hidden-truncation skew-normal distribution."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import log_ndtr, ndtri_exp

from skewbl.errors import InputError
from skewbl.model import arguments, labels
from skewbl.model.labels import Array, Tickers, labelled
from skewbl.model.matrices import cholesky, symmetric_root
from skewbl.model.portfolio import PortfolioReturn, truncated_moments


class Decomposition(NamedTuple):
    """Simaan's form R = location + loading·X + ε.

    X is standard normal, seen only above −threshold, and ε ~ N(0, spherical) is independent of it.
    """

    location: Any
    loading: Any
    spherical: Any
    threshold: float


class SkewNormal:
    """The law with density φₖ(x; ξ, Ω)·Φ(λ₀ + λ′Ω^(-1/2)(x − ξ))/Φ(t), t = λ₀/√(1+λ′λ).

    The location ξ and the scale Ω are not the mean and the covariance. Given pandas objects it
    joins every input by ticker and answers in pandas; a plain array follows `tickers`.
    """

    _tickers: Tickers
    _location: Array
    _scale: Array
    _root: Array
    _loading: Array
    _threshold: float
    _stretch: float  # √(1+λ′λ)

    def __init__(self, location: Any, scale: Any, shape: Any, shape0: float = 0.0) -> None:
        shape = self._place(location, scale, shape=shape)
        stretch = math.hypot(1, *shape)
        vars(self).update(
            _shape=shape,
            _loading=symmetric_root(self._scale) @ shape / stretch,
            _threshold=arguments.finite(shape0, "shape0") / stretch,
            _stretch=stretch,
        )

    @classmethod
    def from_loading(cls, location: Any, scale: Any, loading: Any, threshold: float = 0.0) -> Self:
        """The distribution with skew loading b, which needs b′Ω⁻¹b < 1, and threshold t."""
        self = cls.__new__(cls)
        loading = self._place(location, scale, loading=loading)
        reach = float(np.sum(solve_triangular(self._root, loading, lower=True) ** 2))
        if reach >= 1:
            raise InputError(
                f"The skew loading is too large for the scale: b′Ω⁻¹b is {reach:.9g}, and must be "
                "below 1. Was a covariance passed as the scale?"
            )
        vars(self).update(
            _loading=loading,
            _threshold=arguments.finite(threshold, "threshold"),
            _stretch=(1 - reach) ** -0.5,
        )
        return self

    @classmethod
    def from_decomposition(
        cls, location: Any, loading: Any, spherical: Any, threshold: float = 0.0
    ) -> Self:
        """The inverse of `decompose`: Ω = S + bb′."""
        tickers = labels.common_tickers(location=location, loading=loading, spherical=spherical)
        b = labels.vector(loading, tickers, None, "the loading")
        scale = labels.symmetric_matrix(spherical, tickers, len(b), "the spherical part")
        scale += np.outer(b, b)
        return cls.from_loading(location, labelled(scale, tickers), b, threshold)

    def _place(self, location: Any, scale: Any, **skew: Any) -> Array:
        """Set the tickers, location and scale, and return the one skew vector in their order."""
        tickers = labels.common_tickers(location=location, scale=scale, **skew)
        centre = labels.vector(location, tickers, len(tickers) if tickers else None, "the location")
        matrix = labels.symmetric_matrix(scale, tickers, len(centre), "the scale")
        root = cholesky(matrix, tickers, "the scale")
        vars(self).update(_tickers=tickers, _location=centre, _scale=matrix, _root=root)
        [(what, value)] = skew.items()
        return labels.vector(value, tickers, len(centre), f"the {what}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A SkewNormal cannot be changed: make a new one.")

    @cached_property
    def _slant(self) -> Array:
        """Ω^(-1/2)λ."""
        return cho_solve((self._root, True), self._loading) * self._stretch

    @cached_property
    def _shape(self) -> Array:
        return symmetric_root(self._scale) @ self._slant

    @property
    def tickers(self) -> Tickers:
        """The order of the assets, or None for a distribution made of plain arrays."""
        return self._tickers

    @property
    def location(self) -> Any:
        """ξ."""
        return labelled(self._location, self._tickers)

    @property
    def scale(self) -> Any:
        """Ω."""
        return labelled(self._scale, self._tickers)

    @property
    def shape(self) -> Any:
        """λ, under the symmetric root of the scale."""
        return labelled(self._shape, self._tickers)

    @property
    def shape0(self) -> float:
        """λ₀."""
        return self._threshold * self._stretch

    @property
    def skew_loading(self) -> Any:
        """b = Ω^(1/2)λ/√(1+λ′λ)."""
        return labelled(self._loading, self._tickers)

    @property
    def spherical(self) -> Any:
        """S = Ω − bb′, the covariance of the normal part."""
        return labelled(self._scale - np.outer(self._loading, self._loading), self._tickers)

    @property
    def mean(self) -> Any:
        """ξ + h·b, with h = φ(t)/Φ(t)."""
        h, _, _ = truncated_moments(self._threshold)
        return labelled(self._location + h * self._loading, self._tickers)

    @property
    def cov(self) -> Any:
        """Ω − h(h+t)·bb′."""
        _, lost, _ = truncated_moments(self._threshold)
        return labelled(self._scale - lost * np.outer(self._loading, self._loading), self._tickers)

    def decompose(self) -> Decomposition:
        """The split into one skewed factor and a normal rest."""
        return Decomposition(self.location, self.skew_loading, self.spherical, self._threshold)

    def logpdf(self, x: Any) -> Any:
        """The log density at one point, or at each row of a table."""
        gap = self._rows(x, "the points") - self._location
        distance = np.sum(solve_triangular(self._root, gap.T, lower=True) ** 2, axis=0)
        constant = np.log(np.sqrt(2 * np.pi) * np.diag(self._root)).sum()
        tilt = log_ndtr(self.shape0 + gap @ self._slant) - log_ndtr(self._threshold)
        return _by_row(tilt - distance / 2 - constant, x)

    def mgf(self, s: Any) -> Any:
        """E exp(s′R) = exp(s′ξ + s′Ωs/2)·Φ(t + s′b)/Φ(t), at one s or at each row of a table."""
        at = self._rows(s, "the mgf's argument")
        tilt = log_ndtr(self._threshold + at @ self._loading) - log_ndtr(self._threshold)
        spread = np.sum((at @ self._root) ** 2, axis=-1)
        return _by_row(np.exp(at @ self._location + spread / 2 + tilt), s)

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Any:
        """n draws, one a row. A seed gives a ticker the same draws in any order of the tickers."""
        n, rng = arguments.whole(n, "The number of draws"), np.random.default_rng(rng)
        order = np.arange(len(self._location))
        if self._tickers is not None:
            order = np.argsort([str(ticker) for ticker in self._tickers], kind="stable")
        root = np.linalg.cholesky(self._scale[np.ix_(order, order)])
        delta = solve_triangular(root, self._loading[order], lower=True)
        hidden = -ndtri_exp(log_ndtr(self._threshold) - rng.standard_exponential(n))
        noise = rng.standard_normal((n, len(order)))
        # I − δδ′/(1 + √(1−δ′δ)) is a root of I − δδ′ even where S is too flat to factorise.
        noise += np.outer(hidden - noise @ delta / (1 + 1 / self._stretch), delta)
        draws = self._location + (noise @ root.T)[:, np.argsort(order)]
        return draws if self._tickers is None else pd.DataFrame(draws, columns=list(self._tickers))

    def affine(self, matrix: Any, offset: Any = None) -> "SkewNormal":
        """The law of AR + c, for A of full row rank. A DataFrame's index names the new assets."""
        a = np.atleast_2d(self._rows(matrix, "the matrix"))
        if np.linalg.matrix_rank(a) < len(a):
            raise InputError(
                "The matrix's rows are linearly dependent, so AR has no density: drop the rows "
                "that follow from the others."
            )
        names = None
        if isinstance(matrix, pd.DataFrame):
            names = labels.unique(matrix.index, "the matrix's rows")
        location = a @ self._location
        if offset is not None:
            offset = np.full(len(a), offset) if np.isscalar(offset) else offset
            location += labels.vector(offset, names, len(a), "the offset")
        return SkewNormal.from_loading(
            labelled(location, names), a @ self._scale @ a.T, a @ self._loading, self._threshold
        )

    def portfolio(self, weights: Any) -> PortfolioReturn:
        """The law of w′R."""
        w = labels.vector(weights, self._tickers, len(self._location), "the weights")
        scale = float(np.linalg.norm(w @ self._root))
        return PortfolioReturn(
            float(w @ self._location), scale, float(w @ self._loading), self._threshold
        )

    def _rows(self, value: Any, what: str) -> Array:
        if len(self._location) == 1 and isinstance(value, list | tuple | np.ndarray):
            # For one asset, a flat list can only be several points.
            value = labels.numbers(value, what)
            value = value[:, None] if value.ndim == 1 and len(value) > 1 else value
        return labels.rows(value, self._tickers, len(self._location), what)

    def __repr__(self) -> str:
        columns = {
            "mean": self.mean,
            "volatility": np.sqrt(np.diag(self.cov)),
            "location": self.location,
            "skew_loading": self.skew_loading,
        }
        table = pd.DataFrame(columns).to_string(float_format="{:.4f}".format, max_rows=30)
        size = math.hypot(*self._shape)
        return f"SkewNormal, |λ| = {size:.4g}, λ₀ = {self.shape0:.4g}\n{table}"


def _by_row(values: Any, source: Any) -> Any:
    if isinstance(source, pd.DataFrame):
        return pd.Series(values, index=source.index)
    return values if np.ndim(values) else float(values)
