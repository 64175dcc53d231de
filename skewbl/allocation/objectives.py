"""Expected utility and CVaR, minimised exactly.

Both are convex, and depend on the weights only through the mean, the variance and N = w′b. So
their optimality conditions are those of a quadratic programme with a linear term price·b, at the
one price that equals the objective's own marginal cost of N. That leaves a root in one variable.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr

from skewbl.allocation.programme import programme
from skewbl.allocation.surface import Surface
from skewbl.errors import InputError, SkewblError
from skewbl.model.risk import HALF_NORMAL_MEAN, risk_figures


def best_utility(surface: Surface, risk_aversion: float, cost: float) -> np.ndarray:
    """Maximise w′ξ − (γ/2)·w′Ωw − log(2Φ(−γN))/γ − cost·Σ|w − held|."""
    gamma, b = risk_aversion, surface.loading
    solver = programme(gamma * surface.cov, np.ones((1, len(b))), surface.region, cost)

    def weights_at(price: float) -> np.ndarray:
        return solver.solve(np.ones((1, 1)), price * b - surface.mean)[0]

    def marginal_cost(weights: np.ndarray) -> float:
        """The slope in N of what the certainty equivalent lacks of mean − (γ/2)·variance."""
        x = gamma * (weights @ b)
        return HALF_NORMAL_MEAN * (1 - 1 / erfcx(x / np.sqrt(2))) + 2 / np.pi * x

    if not b.any():
        return solved(weights_at(0.0))
    return _at_fair_price(weights_at, marginal_cost)


def least_cvar(surface: Surface, target: float, level: float) -> np.ndarray:
    """Minimise CVaR = −w′ξ − A·N + B·ω at an attainable target.

    With z the standardised quantile, A = √(2/π)·Φ(z√(1+a²))/p and B = 2φ(z)Φ(az)/p. The
    gradient is −ξ − A·b + B·Ωw/ω: the derivatives of A and B cancel.
    """
    b = surface.loading
    # Where the target fixes the mean, the location falls as N rises.
    drag = HALF_NORMAL_MEAN if surface.conventions == "consistent" else 0.0

    def weights_at(price: float) -> np.ndarray:
        return surface.frontier(np.array([target]), price * b)[0]

    def marginal_cost(weights: np.ndarray) -> float:
        exposure = weights @ b
        omega = np.sqrt(weights @ surface.cov @ weights + 2 / np.pi * exposure**2)
        risk = risk_figures(0.0, omega, exposure, level)
        z, a = -risk.value_at_risk / omega, risk.shape
        by_exposure = HALF_NORMAL_MEAN * ndtr(z * np.hypot(1, a)) / (1 - level)
        by_scale = HALF_NORMAL_MEAN * np.exp(-z * z / 2) * ndtr(a * z) / (1 - level)
        return float(2 / np.pi * exposure + omega * (drag - by_exposure) / by_scale)

    if not surface.width:
        return solved(weights_at(0.0))
    return _at_fair_price(weights_at, marginal_cost)


def solved(weights: np.ndarray) -> np.ndarray:
    """The weights, unless the solver failed on them."""
    if not np.isfinite(weights).all():
        raise SkewblError(
            "The solver failed although the limits can be met. The covariance may be nearly "
            "singular: remove duplicate assets, use ledoit_wolf, or loosen the limits slightly."
        )
    return weights


def _at_fair_price(
    weights_at: Callable[[float], np.ndarray], marginal_cost: Callable[[np.ndarray], float]
) -> np.ndarray:
    @cache
    def portfolio(price: float) -> np.ndarray:
        return solved(weights_at(price))

    def excess(price: float) -> float:
        return price - marginal_cost(portfolio(price))

    near, step = 0.0, -1.25 * excess(0.0)
    if abs(step) < 1e-15:
        return portfolio(0.0)
    while abs(portfolio(near)).max() < 1e9 and abs(step) < 1e12:
        far = near + step
        if excess(far) * step >= 0:
            return portfolio(brentq(excess, near, far, xtol=1e-13, rtol=1e-12))
        near, step = far, 2 * step
    raise InputError(
        "No portfolio is best: larger and larger positions keep improving it. Set bounds or a "
        "leverage limit."
    )
