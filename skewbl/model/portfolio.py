"""The return of one portfolio: a univariate skew-normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from skewbl.errors import InputError
from skewbl.model.arguments import finite
from skewbl.model.risk import cosine, standard_quantile, tail_probability

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def truncated_moments(t: float) -> tuple[float, float, float]:
    """A standard normal seen above −t: its mean, 1 − its variance, its third central moment."""
    h = float(np.sqrt(2 / np.pi) / erfcx(-t / np.sqrt(2)))
    return h, h * (h + t), h * ((h + t) * (2 * h + t) - 1)


@dataclass(frozen=True, repr=False)
class PortfolioReturn:
    """The law of w′R: location w′ξ, scale ω = √(w′Ωw), skew exposure N = w′b and threshold t."""

    location: float
    scale: float
    exposure: float
    threshold: float = 0.0

    @property
    def _delta(self) -> float:
        return float(np.clip(self.exposure / self.scale, -1, 1)) if self.scale else 0.0

    @property
    def mean(self) -> float:
        return self.location + truncated_moments(self.threshold)[0] * self.exposure

    @property
    def volatility(self) -> float:
        return self.scale * (1 - truncated_moments(self.threshold)[1] * self._delta**2) ** 0.5

    @property
    def skewness(self) -> float:
        """The third standardised moment."""
        _, lost, third = truncated_moments(self.threshold)
        return third * self._delta**3 / (1 - lost * self._delta**2) ** 1.5

    @property
    def shape(self) -> float:
        """δ/√(1−δ²), with δ = N/ω."""
        return self._delta / float(cosine(self._delta))

    def pdf(self, x: Any) -> Any:
        """The density at a return, or at each of an array."""
        if not self.scale:
            raise InputError("A portfolio that holds nothing has no density.")
        return self._density((np.asarray(x, dtype=float) - self.location) / self.scale) / self.scale

    def quantile(self, p: Any) -> Any:
        """The return that is undercut with probability p, or with each of an array."""
        return self.location + self.scale * self._quantile(p)

    def value_at_risk(self, level: float = 0.95) -> float:
        """The loss, as a positive number, that is exceeded with probability 1 − level."""
        return -float(self.quantile(tail_probability(level)))

    def cvar(self, level: float = 0.95) -> float:
        """The mean loss, as a positive number, in the worst 1 − level of outcomes."""
        p, t, delta = tail_probability(level), self.threshold, self._delta
        z = self._quantile(p)
        below = np.exp(log_ndtr((z + delta * t) / cosine(delta)))
        tail = delta * truncated_moments(t)[0] * below - self._density(z)
        return -float(self.location + self.scale * tail / p)

    def certainty_equivalent(self, gamma: float) -> float:
        """The sure return that is worth as much under the utility −exp(−γR)."""
        if finite(gamma, "The risk aversion") == 0:
            return self.mean
        tilt = log_ndtr(self.threshold - gamma * self.exposure) - log_ndtr(self.threshold)
        return float(self.location - gamma * self.scale**2 / 2 - tilt / gamma)

    def __repr__(self) -> str:
        return (
            f"Portfolio return: mean {self.mean:.2%}, volatility {self.volatility:.2%}, "
            f"skewness {self.skewness:.2f}, 95% VaR {self.value_at_risk():.2%}, "
            f"95% CVaR {self.cvar():.2%}"
        )

    def _density(self, z: Any) -> Any:
        t, delta = self.threshold, self._delta
        tilt = log_ndtr((t + delta * z) / cosine(delta)) - log_ndtr(t)
        return np.exp(tilt - z**2 / 2 - _LOG_ROOT_2PI)

    def _quantile(self, p: Any) -> Any:
        p = np.asarray(p, dtype=float)
        if not ((p > 0) & (p < 1)).all():
            raise InputError(f"A probability lies strictly between 0 and 1, and {p} does not.")
        if self.threshold == 0 or self._delta == 0:
            return standard_quantile(p, self._delta)[()]
        return np.vectorize(self._integrated_quantile)(p)[()]

    def _integrated_quantile(self, p: float) -> float:
        """By quadrature: the closed form divides by Φ(t), and loses its digits as that shrinks."""
        from scipy.integrate import quad
        from scipy.optimize import brentq

        t, delta = self.threshold, self._delta
        # Beyond ±far lies less than 1e-26 of the mass, whatever δ is.
        far = -float(ndtri_exp(log_ndtr(t) - 60))
        edge = (np.array([-8, 0, 8]) * cosine(delta) - t) / delta
        centre = delta * truncated_moments(t)[0]
        marks = [*edge, centre - 1, centre, centre + 1]

        def mass(low: float, high: float) -> float:
            points = [mark for mark in marks if low < mark < high] or None
            return quad(self._density, low, high, points=points, epsabs=1e-15, epsrel=1e-11)[0]

        def excess(z: float) -> float:
            return mass(-far, z) - p if p <= 0.5 else 1 - p - mass(z, far)

        return brentq(excess, -far, far, xtol=1e-13)
