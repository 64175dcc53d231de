"""The portfolios that the limits allow, as arrays for the solvers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skewbl.allocation.limits import Limits, forced_sales


@dataclass(frozen=True, eq=False)
class Region:
    """lower ≤ w ≤ upper, group_lower ≤ groups·w ≤ group_upper, Σ|w| ≤ leverage and
    Σ|w − held| ≤ trade, for a fully invested w. `held` is None where trading is free."""

    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray
    group_lower: np.ndarray
    group_upper: np.ndarray
    leverage: float = np.inf
    held: np.ndarray | None = None
    trade: float = np.inf

    @classmethod
    def of(
        cls, limits: Limits, tickers: Sequence[Hashable], held: pd.Series | None = None
    ) -> "Region":
        lower, upper = np.array([limits.span(ticker) for ticker in tickers], dtype=float).T
        members = [set(group.members) for group in limits.groups.values()]
        groups = np.array([[ticker in group for ticker in tickers] for group in members], float)
        leverage = np.inf if limits.leverage is None else limits.leverage
        if leverage == 1 and (upper >= 0).all():
            # The same portfolios, without a row that repeats the budget.
            lower = np.maximum(lower, 0.0)
        if leverage >= 1 and (lower >= 0).all():
            leverage = np.inf

        inside, trade = None, np.inf
        if held is not None:
            inside = held.reindex(list(tickers), fill_value=0.0).to_numpy(float)
            sold = forced_sales(held, tickers)
            trade = 2 * limits.allowed_turnover(held) - abs(1 - held.sum()) - sold
        return cls(
            lower,
            upper,
            groups.reshape(len(members), len(tickers)),
            np.array([group.lower for group in limits.groups.values()], dtype=float),
            np.array([group.upper for group in limits.groups.values()], dtype=float),
            leverage,
            inside,
            trade,
        )

    @property
    def is_box(self) -> bool:
        """Whether only the bounds on single assets limit it."""
        return not len(self.groups) and self.leverage == np.inf and self.trade == np.inf

    @property
    def is_unlimited(self) -> bool:
        return self.is_box and bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    @cached_property
    def pieces(self) -> "Pieces":
        return Pieces(self)


class Pieces:
    """Each weight cut where |w| or |w − held| has a kink, which makes both of them linear.

    A weight is its `anchor` plus the sum of its pieces y, with lower ≤ y ≤ upper and
    row_lower ≤ rows·y ≤ row_upper. `owner` is each piece's asset, and `start` the weight at
    which the piece begins. Pieces filled out of order only overstate leverage and trading.
    """

    def __init__(self, region: Region) -> None:
        k = len(region.lower)
        kinks = [np.zeros(k)] if region.leverage < np.inf else []
        kinks += [] if region.held is None else [region.held]
        cuts = [np.clip(kink, region.lower, region.upper) for kink in kinks]
        edges = np.sort(np.column_stack([region.lower, *cuts, region.upper]), axis=1)
        real = edges[:, 1:] > edges[:, :-1]
        real[:, 0] |= ~real.any(axis=1)
        self.owner = np.nonzero(real)[0]
        self.start, end = edges[:, :-1][real], edges[:, 1:][real]
        self.first = np.searchsorted(self.owner, np.arange(k))

        self.anchor = np.where(real.sum(axis=1) > 1, end[self.first], 0.0)
        origin = self.start.copy()
        origin[self.first] = self.anchor
        self.lower, self.upper = self.start - origin, end - origin
        # How far the pieces below this one reach above the anchor when they are full.
        self.beneath = origin - self.anchor[self.owner]

        rows, at_anchor = self.linear(region.groups)
        lower, upper = region.group_lower - at_anchor, region.group_upper - at_anchor
        for centre, cap in ((np.zeros(k), region.leverage), (region.held, region.trade)):
            if centre is not None and cap < np.inf:
                slope, constant = self.distance(centre)
                rows = np.vstack([rows, slope])
                lower, upper = np.append(lower, -np.inf), np.append(upper, cap - constant)
        self.rows, self.row_lower, self.row_upper = rows, lower, upper

    def linear(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rows·w as slopes in the pieces and a constant."""
        return rows[..., self.owner], rows @ self.anchor

    def distance(self, centre: np.ndarray) -> tuple[np.ndarray, float]:
        """Σ|w − centre| as slopes in the pieces and a constant."""
        slope = np.where(self.start >= centre[self.owner], 1.0, -1.0)
        return slope, float(slope[self.first] @ (self.anchor - centre))

    def weights(self, pieces: np.ndarray) -> np.ndarray:
        if len(self.owner) == len(self.anchor):
            return pieces
        return self.anchor + np.add.reduceat(pieces, self.first, axis=-1)
