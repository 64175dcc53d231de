"""One portfolio, solved exactly rather than picked from the grid."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skewbl.allocation.contradictions import feasible_region, least_turnover_limit
from skewbl.allocation.limits import Limits, check_by_ticker, check_cost
from skewbl.allocation.objectives import best_utility, least_cvar, solved
from skewbl.allocation.region import Region
from skewbl.allocation.surface import RATE_TOLERANCE, Surface, universe
from skewbl.errors import InputError, suggestion
from skewbl.model.distribution import SkewNormal
from skewbl.model.risk import tail_probability

_RULES = ("utility", "min_cvar", "target")
_NO_LIMITS = Limits()


@dataclass(frozen=True, eq=False)
class Choice:
    """Fully invested weights, with the target and the limits that were really applied."""

    weights: pd.Series
    target: float | None
    notes: tuple[str, ...]
    limits: Limits


def choose(
    d: SkewNormal,
    rule: str = "utility",
    *,
    limits: Limits = _NO_LIMITS,
    risk_aversion: float = 2.5,
    target: float | None = None,
    exposure: float | None = None,
    level: float = 0.95,
    conventions: str = "consistent",
    held: pd.Series | None = None,
    cost: float = 0.0,
    nearest: bool = False,
) -> Choice:
    """The best portfolio within the limits, by one of three rules.

    - "utility": the highest expected exponential utility, less `cost` times the traded value.
    - "min_cvar": the least CVaR at `level`, at the monthly `target`.
    - "target": the least variance at `target` and `exposure`; any exposure if that is None.

    `held` are the current weights; what they lack of 1 is cash, and tickers outside the
    distribution are sold. With `nearest`, an unattainable target, exposure or turnover limit
    gives way to the nearest attainable, and the notes say so.
    """
    _check(rule, risk_aversion, target, exposure, level)
    check_cost(cost)
    tickers, notes = universe(d), list[str]()
    if held is not None:
        check_by_ticker(held, "held weights")
    cost = cost if rule == "utility" and held is not None else 0.0
    if limits.allowed_turnover(held) == np.inf:
        held = held if cost else None
    elif nearest and held is not None:
        limits = _reachable(limits, tickers, held, notes)
    surface = Surface(d, feasible_region(limits, tickers, held), conventions)

    if rule == "utility" or target is None:
        weights, target = best_utility(surface, risk_aversion, cost), None
    else:
        target = _within(target, surface.target_range, "target", "", nearest, notes)
        if rule == "min_cvar":
            weights = least_cvar(surface, target, level)
        else:
            weights = _cell(surface, target, exposure, nearest, notes)
    index = pd.Index(tickers, name="ticker")
    chosen = pd.Series(_invested(weights, surface.region), index, name="weight")
    return Choice(chosen, target, tuple(notes), limits)


def _check(
    rule: str, risk_aversion: float, target: float | None, exposure: float | None, level: float
) -> None:
    if rule not in _RULES:
        raise InputError(
            f"There is no rule {rule!r}: choose {', '.join(_RULES)}.{suggestion(rule, _RULES)}"
        )
    if rule != "utility" and target is None:
        raise InputError(f"The rule {rule} needs a target return.")
    for name, value in (("target", target), ("exposure", exposure)):
        if value is not None and not np.isfinite(value):
            raise InputError(f"The {name} is {value}: it must be a finite number.")
    if not 0 < risk_aversion < np.inf:
        raise InputError(f"The risk aversion is {risk_aversion}: it must be above zero.")
    tail_probability(level)


def _reachable(
    limits: Limits, tickers: list[Hashable], held: pd.Series, notes: list[str]
) -> Limits:
    """The limits, with turnover raised to the least that the others need."""
    needed = least_turnover_limit(limits, tickers, held)
    if limits.turnover is None or not limits.turnover < needed < np.inf:
        return limits
    if needed - limits.turnover > 1e-9:
        notes.append(
            f"The turnover limit of {limits.turnover:.2%} cannot be met from these holdings: "
            f"used {needed:.2%}, the least that meets the other limits."
        )
    return replace(limits, turnover=needed)


def _cell(
    surface: Surface, target: float, exposure: float | None, nearest: bool, notes: list[str]
) -> np.ndarray:
    targets = np.array([target])
    if exposure is not None and surface.width:
        low, high = surface.exposure_ranges(targets)[0]
        where = f" at a target of {target:.4%}/month"
        exposure = _within(exposure, (low, high), "exposure", where, nearest, notes)
        if high - low > RATE_TOLERANCE:
            return solved(surface.cells(targets, np.clip([exposure], low, high))[0])
    elif exposure is not None and surface.loading.any():
        notes.append(f"{surface.why_target_decides_exposure()} The exposure given is not used.")
    return solved(surface.frontier(targets)[0])


def _within(
    value: float, span: tuple[float, float], name: str, where: str, nearest: bool, notes: list[str]
) -> float:
    low, high = span
    closest = float(np.clip(value, low, high))
    if abs(closest - value) <= RATE_TOLERANCE:
        return float(value)
    problem = f"The {name} of {value:.4%}/month cannot be attained{where}"
    if not nearest:
        raise InputError(
            f"{problem}: the attainable range is {low:.4%}/month to {high:.4%}/month. "
            f"Choose the {name} inside it, or loosen the limits."
        )
    notes.append(f"{problem}: used the nearest, {closest:.4%}/month.")
    return closest


def _invested(weights: np.ndarray, region: Region) -> np.ndarray:
    """Clear dust, and give what rounding left of the budget to a weight that is free to move."""
    weights = np.where((abs(weights) < 1e-13) & (region.lower <= 0), 0.0, weights)
    room = np.minimum.reduce([weights - region.lower, region.upper - weights, abs(weights)])
    if region.held is not None:
        room = np.minimum(room, abs(weights - region.held))
    if room.max() > abs(rest := 1 - weights.sum()):
        weights[room.argmax()] += rest
    return weights
