"""The limits on a portfolio, and an audit of weights against them."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skewbl.errors import InputError, listing

Span = tuple[float, float]
OPEN: Span = (-math.inf, math.inf)


@dataclass(frozen=True)
class GroupLimit:
    """Bounds on the summed weight of some tickers."""

    members: Sequence[str]
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        members = [self.members] if isinstance(self.members, str) else self.members
        object.__setattr__(self, "members", tuple(dict.fromkeys(members)))


@dataclass(frozen=True)
class Limits:
    """Limits as decimals of the portfolio's value; an open side is ±inf.

    `assets` replaces `bounds` for the tickers it names. Tickers outside the universe at hand are
    ignored. `leverage` caps Σ|w|. `turnover` caps the one-way turnover beyond what investing the
    cash takes, and binds only the chosen portfolio.
    """

    bounds: Span | None = None
    assets: Mapping[str, Span] = field(default_factory=dict)
    groups: Mapping[str, GroupLimit] = field(default_factory=dict)
    leverage: float | None = None
    turnover: float | None = None

    def __post_init__(self) -> None:
        if self.bounds is not None:
            _check_span("The bounds", self.bounds)
        for ticker, span in self.assets.items():
            _check_span(f"The bounds of {ticker}", span)
        for name, group in self.groups.items():
            _check_span(f"The bounds of group {name}", (group.lower, group.upper))
        for name, cap in (("leverage", self.leverage), ("turnover", self.turnover)):
            if cap is not None and not cap >= 0:
                raise InputError(f"The {name} limit is {cap}: it must be zero or more.")

    def span(self, ticker: Hashable) -> Span:
        """The bounds on one ticker's weight."""
        general = OPEN if self.bounds is None else self.bounds
        return self.assets.get(ticker, general)  # type: ignore[call-overload]

    def allowed_turnover(self, held: pd.Series | None) -> float:
        """The limit plus the share held in cash; no limit on a first purchase."""
        if self.turnover is None or held is None or not held.any():
            return math.inf
        return self.turnover + abs(1 - float(held.sum()))

    def breaches(self, weights: pd.Series, held: pd.Series | None = None) -> pd.DataFrame:
        """One row for each limit checked, met or not: limit, ticker, value, lower, upper.

        `limit` is budget, asset, group, leverage or turnover; `ticker` holds a group's name. A
        missing weight makes every value that depends on it NaN. Nothing here is shared with the
        solver's matrices, so it is a second opinion on them.
        """
        weight = {ticker: float(value) for ticker, value in weights.items()}
        rows: list[tuple] = [("budget", None, float(weights.sum(skipna=False)), 1.0, 1.0)]
        rows += [("asset", ticker, value, *self.span(ticker)) for ticker, value in weight.items()]
        for name, group in self.groups.items():
            total = sum(weight.get(member, 0.0) for member in group.members)
            rows.append(("group", name, total, group.lower, group.upper))
        if self.leverage is not None:
            rows.append(("leverage", None, sum(map(abs, weight.values())), 0.0, self.leverage))
        if self.turnover is not None and held is not None:
            moved = one_way_turnover(weights, held)
            rows.append(("turnover", None, moved, 0.0, self.allowed_turnover(held)))
        limit, ticker, *figures = zip(*rows, strict=True)
        return pd.DataFrame(
            {"limit": limit, "ticker": pd.array(ticker, "str")}
            | dict(zip(("value", "lower", "upper"), np.array(figures, float), strict=True))
        )


def weight_changes(weights: pd.Series, held: pd.Series) -> np.ndarray:
    """New less old weights over the tickers of either; an absent ticker has weight zero."""
    if not weights.index.equals(held.index):
        tickers = weights.index.union(held.index, sort=False)
        weights, held = (side.reindex(tickers, fill_value=0.0) for side in (weights, held))
    return weights.to_numpy(float) - held.to_numpy(float)


def one_way_turnover(weights: pd.Series, held: pd.Series) -> float:
    """Half the sum of absolute weight changes, with cash as one more position."""
    changes = weight_changes(weights, held)
    return float(abs(changes).sum() + abs(changes.sum())) / 2


def forced_sales(held: pd.Series, tickers: Sequence[Hashable]) -> float:
    """The absolute weight held outside the universe, all of which must be traded away."""
    return float(held[~held.index.isin(tickers)].abs().sum())


def check_by_ticker(values: pd.Series, what: str) -> None:
    """Refuse a repeated ticker, or a value that is not a finite number."""
    if values.index.has_duplicates:
        twice = values.index[values.index.duplicated()].unique()
        raise InputError(f"The {what} name {listing(twice)} more than once.")
    if (unusable := ~np.isfinite(values.to_numpy(float))).any():
        raise InputError(f"The {what} have no finite number for {listing(values.index[unusable])}.")


def check_cost(cost: float) -> None:
    """Refuse a cost that is not a decimal share of the traded value."""
    if not 0 <= cost < 1:
        raise InputError(f"The trading cost is {cost}: give a decimal, as 0.0005 for 5 bps.")


def _check_span(what: str, span: Span) -> None:
    try:
        lower, upper = span
        sound = lower <= upper and lower < math.inf and upper > -math.inf
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"{what} are {span!r}: give a lower bound and then an upper, as (0, 0.3).")
