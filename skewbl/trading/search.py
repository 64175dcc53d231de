"""From the nearest orders in lots to those that an owner would place.

The nearest orders are taken as they are, unless they trade much for little, pay a withdrawal with
far too large a lot, or leave an account that the next run would trade again.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skewbl.allocation.limits import Limits, Situation, one_way_turnover
from skewbl.allocation.limits.risk import RiskLimit
from skewbl.allocation.limits.weights import Cash
from skewbl.trading.aim import Aim, take_aim
from skewbl.trading.fences import Fences, added_risk, fences, risk_cuts
from skewbl.trading.lots import Book
from skewbl.trading.rounding import Penalties, nearest_orders
from skewbl.trading.rules import Rules

# The limits come first, and then the distance, however much is traded for it.
_NEAREST = Penalties(breach=1e3, sale=0.0)
# A sale must bring the account nearer to its aim by 15% of what is sold.
_THRIFTY = Penalties(breach=1e3, sale=0.15)
# Where a limit is broken whatever is done, a slightly smaller breach is not worth much trading.
_RESIGNED = Penalties(breach=10.0, sale=0.15)

_KEPT = 1e-7  # of the account: a breach this small is the solver's tolerance
_MATERIAL = 0.02  # of the account: the nearest orders give way to others that lose so much less
_OVERSOLD = 0.005  # of the account: a withdrawal comes from other stocks if that is so much nearer
_DIGITS = 10  # of a weight, that are more than noise
_MOST_LOOKS = 8
# Each round keeps back this multiple of the last breach, so that a curved limit is soon met.
_MARGINS = (0.0, 0.0, 0.5, 1.0, 2.0, 2.0)


@dataclass(frozen=True, eq=False)
class Search:
    """`target` has a weight for each stock of the books that it is given, in their order."""

    target: pd.Series
    rules: Rules
    limits: Limits
    at: Situation
    due: bool

    def orders(self, book: Book) -> np.ndarray | None:
        """The shares to trade, or None if no orders raise the cash that is lacking.

        The last digits of the target and the cash are noise, which could steer a search that is
        cut short. So they are rounded off, unless the true cash does not pay for what is found.
        """
        decimals = _DIGITS - math.floor(math.log10(book.value))
        cash, loan = round(book.cash, decimals), round(book.loan, decimals)
        rounded = replace(book, cash=cash, loan=loan)
        held = pd.Series(book.shares * book.price / rounded.value, self.target.index)
        at = replace(self.at, held=held, flow=self.rules.cash_flow / rounded.value)
        search = replace(self, target=self.target.round(_DIGITS), at=at)
        orders = search._fixed_point(rounded)
        if orders is not None and book.can_pay(orders):
            return orders
        return search._fixed_point(book)

    def _fixed_point(self, book: Book) -> np.ndarray | None:
        """What a second run would trade is added to the orders, until it would trade nothing.

        An odd lot that is sold out and a round lot that is bought add up to no order that a broker
        takes, so such a position is kept open instead. Should that lead in a circle, the orders
        that leave a second run the least to trade are taken.
        """
        orders = self._once(book)
        tried: list[tuple[float, np.ndarray]] = []
        for _ in range(_MOST_LOOKS):
            if orders is None or any((orders == earlier).all() for _, earlier in tried):
                break
            more = None if self._is_settled(book, orders) else self._once(book.after(orders))
            if more is None or not more.any():
                return orders
            tried.append((abs(more) @ book.price, orders))
            both = _added(book, orders, more)
            accepted = book.accepts(both)
            if accepted.all() and book.can_pay(both):
                orders = both
                continue
            reopened = ~accepted & (book.shares + orders == 0)
            if not reopened.any():
                break
            book = book.keeping_open(reopened)
            orders = self._once(book)
        return min(tried, key=lambda one: one[0])[1] if tried else None

    def _is_settled(self, book: Book, orders: np.ndarray) -> bool:
        """Whether a second run would only face the problem that these orders solved.

        It would not under a band, which goes by the holdings; under a limit on risk, whose
        tangents do; or where a wanted stock is sold out, after which it comes in other sizes.
        """
        if not (self.due and orders.any()):
            return True
        limits_risk = any(isinstance(limit, RiskLimit) for limit in self.limits.by_name.values())
        sold_out = (orders != 0) & (book.shares + orders == 0) & (self.target.to_numpy() != 0)
        return not (self.rules.band or limits_risk or sold_out.any())

    def _once(self, book: Book) -> np.ndarray | None:
        """The orders of one run that does not look ahead to the next."""
        locked = self.target.index.isin(list(self.rules.locked))
        sellable = ~locked & self.rules.sell
        nothing = np.zeros(len(locked))
        problem = self._problem(book, locked)
        orders = problem.worthwhile()
        if book.can_pay(nothing):
            return orders

        # Cash must be raised, and the overweights may come in lots that are far too large for it.
        anywhere = replace(problem, aim=replace(problem.aim, sell=sellable))
        if orders is None:
            return replace(
                anywhere, book=replace(book, kept_open=frozenset()), wide=True
            ).worthwhile()
        if (sellable == problem.aim.sell).all() or problem.loss(orders, _NEAREST) <= _OVERSOLD:
            return orders
        other = anywhere.worthwhile()
        if other is None:
            return orders
        gain = problem.loss(orders, _NEAREST) - problem.loss(other, _NEAREST)
        return other if gain > _OVERSOLD else orders

    def _problem(self, book: Book, locked: np.ndarray) -> "_Problem":
        target, loan = self.target.to_numpy(), book.loan / book.value
        held = book.shares * book.price / book.value
        aim = take_aim(target, held, locked, self.rules, book.cost, self.due, loan)
        book = book.keeping_open(self._would_be_bought_back(book, aim))
        limits, tickers = self.limits, self.target.index
        cash = limits.by_name.get(Cash.kind)
        if cash is not None and cash.upper < -loan:  # it asks for a loan that no orders take
            limits = limits.plus(cash.moved("upper", -loan))
        if self.due:
            meant, at = self.target, self.at
        else:  # no limit is mended in such a month, but a sale should break none either
            meant, at = pd.Series(aim.positions / aim.left, tickers), replace(self.at, law=None)
        return _Problem(book, aim, fences(limits, meant, at), limits, at, tickers)

    def _would_be_bought_back(self, book: Book, aim: Aim) -> np.ndarray:
        """The stocks held with an odd lot, of which a round lot is nearer to the aim than none."""
        side = np.sign(book.shares)
        has_odd_lot = abs(book.shares) % book.step >= 1
        lot = side * book.step * book.price / book.value
        spans = np.array([self.limits.span(ticker) for ticker in self.target.index]).reshape(-1, 2)
        is_allowed = np.where(side > 0, lot <= spans[:, 1], lot >= spans[:, 0])
        return has_odd_lot & is_allowed & (side * aim.positions > abs(lot) / 2)


@dataclass(frozen=True, eq=False)
class _Problem:
    """An account to round to its aim. With `wide`, orders far from the aim are searched too."""

    book: Book
    aim: Aim
    fences: Fences
    limits: Limits
    at: Situation
    tickers: pd.Index
    wide: bool = False

    def worthwhile(self) -> np.ndarray | None:
        """The nearest orders, unless they sell much for little gain or chase a limit in vain.

        They are then found again with a penalty on sales. By the triangle inequality, no further
        orders can pay that penalty either, so a second run trades nothing.
        """
        nearest = self._best(_NEAREST)
        if nearest is None:
            return None
        nothing = np.zeros(len(nearest))
        closes_unwanted = (nearest != 0) & (self.aim.positions == 0)
        may_idle = self.book.can_pay(nothing) and not closes_unwanted.any()
        is_within = self._breach(nearest) <= _KEPT or (may_idle and self._breach(nothing) <= _KEPT)
        penalties = _THRIFTY if is_within else _RESIGNED
        loss = partial(self.loss, penalties=penalties)

        if may_idle and nearest.any() and loss(nothing) <= loss(nearest) + _KEPT:
            incumbent, least_gain = nothing, _KEPT
        else:
            incumbent, least_gain = nearest, _MATERIAL
            may_have_strayed = not is_within and self._distance(nearest) > _MATERIAL
            if not may_have_strayed and self._churn(nearest) <= _MATERIAL:
                return nearest
        thrifty = self._best(penalties)
        if thrifty is not None and loss(thrifty) < loss(incumbent) - least_gain:
            return thrifty
        return incumbent

    def loss(self, orders: np.ndarray, penalties: Penalties) -> float:
        """The distance to the aim that the orders leave plus their penalties, as a weight."""
        sold = np.maximum(-orders, 0) @ self.book.price / self.book.value
        breach = max(self._breach(orders) - _KEPT, 0.0)
        return self._distance(orders) + penalties.breach * breach + penalties.sale * sold

    def _best(self, penalties: Penalties) -> np.ndarray | None:
        """The orders of least loss, found again while they break a limit in an unforeseen way.

        Risk is curved, and costs other than the aim's leave another value to take weights of. Where
        no orders keep the limits, the rounds can stray far and only add risk, so the best is taken.
        """
        book, aim, kept = self.book, self.aim, self.fences
        tried: list[np.ndarray] = []
        for margin in _MARGINS:
            orders = nearest_orders(book, aim, kept, penalties, wide=self.wide)
            if orders is None or (tried and (orders == tried[-1]).all()):
                break
            weights = self._weights(orders)
            meant = (book.shares + orders) * book.price / (aim.left * book.value)
            cuts = list(risk_cuts(self.limits, weights, self.at, margin))
            if not cuts and kept.breach(weights.to_numpy()) <= kept.breach(meant) + _KEPT:
                return orders
            tried.append(orders)
            left = 1 - book.cost * abs(orders) @ book.price / book.value
            kept, aim = replace(kept, sums=kept.sums + cuts), replace(aim, left=left)
        return min(tried, key=lambda orders: self.loss(orders, penalties), default=None)

    def _weights(self, orders: np.ndarray) -> pd.Series:
        return pd.Series(self.book.weights_after(orders), self.tickers)

    @property
    def _ideal(self) -> pd.Series:
        return pd.Series(self.aim.positions / self.aim.left, self.tickers)

    def _distance(self, orders: np.ndarray) -> float:
        return one_way_turnover(self._weights(orders), self._ideal)

    def _breach(self, orders: np.ndarray) -> float:
        weights = self._weights(orders)
        risk = added_risk(self.limits, weights, self._ideal, self.at)
        return self.fences.breach(weights.to_numpy()) + risk

    def _churn(self, orders: np.ndarray) -> float:
        """The turnover minus the distance that it gains: 0 if all of it leads toward the aim."""
        nothing = np.zeros(len(orders))
        turnover = one_way_turnover(self._weights(orders), self._weights(nothing))
        return turnover - (self._distance(nothing) - self._distance(orders))


def _added(book: Book, orders: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Two lists of orders as one. A position is closed to its last digit."""
    closed = (book.shares + orders) + more == 0
    return np.where(closed, -book.shares, (orders + more).round(8))
