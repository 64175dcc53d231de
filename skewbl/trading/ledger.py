"""A backfill's portfolios, held from each month-end to the next."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skewbl.errors import listing
from skewbl.market.months import is_usable, month_of, price_index
from skewbl.market.universe import wide
from skewbl.model.distribution import SkewNormal
from skewbl.trading.track import hold

_TRACK = ["date", "strategy", "gross_return", "turnover", "cost", "net_return"]
_FORECASTS = ["date", "model", "var_95", "realised", "log_score"]
_NOTHING_LEFT = {"prices": 0.0, "returns": -1.0, "log_returns": -np.inf}
# The log-price of a worthless stock: finite, and far enough down for a return of exactly −100%.
_TOTAL_LOSS = -100.0


def realised_returns(source: pd.DataFrame, values: str, max_jump: float) -> pd.DataFrame:
    """Log-returns between each stock's last prices of each month, wherever in the month.

    A stock that stops in mid-month so earns its last move, and one that resumes earns the move
    over its gap. A month without a price, or with a jump that the gate refuses, is NaN. But a
    history that ends in a collapse earns it, and one that ends at zero loses everything.
    """
    rows = source.drop_duplicates(["ticker", "date"], keep="last")
    rows = rows.assign(price=price_index(rows, values), date=month_of(rows["date"]))
    usable = is_usable(rows["price"])
    to_come = usable[::-1].groupby(rows["ticker"]).cumsum()
    worthless = (to_come == 0) & (rows["value"] == _NOTHING_LEFT[values])
    rows = rows.assign(log=np.log(rows["price"].where(usable)).mask(worthless, _TOTAL_LOSS))
    rows = rows[usable | worthless]
    step = rows.groupby("ticker")["log"].diff()
    ends = rows.groupby("ticker")["date"].transform("max")
    collapses = (step < 0) & (worthless[rows.index] | (rows["date"] == ends) & (ends < ends.max()))
    jumps = (step.abs() > np.log(max_jump)) & ~collapses
    rows = rows.assign(jumped=jumps.groupby([rows["ticker"], rows["date"]]).transform("any"))
    rows = rows.drop_duplicates(["ticker", "date"], keep="last")
    logs = wide(rows, "log").asfreq("ME")
    return (logs - logs.ffill().shift()).mask(wide(rows, "jumped").asfreq("ME") == 1)


class Ledger:
    def __init__(self, log_returns: pd.DataFrame, cost: float) -> None:
        self._returns, self._cost = log_returns, cost
        # Each strategy's weights as the last month left them.
        self.held: dict[str, pd.Series] = {}
        self._track: list[tuple[object, ...]] = []
        self._forecasts: list[tuple[object, ...]] = []
        self._unpriced: dict[str, pd.Timestamp] = {}
        self._worthless: dict[str, pd.Timestamp] = {}
        self._ruined: dict[str, pd.Timestamp] = {}

    def advance(
        self, month: dt.date, targets: Mapping[str, pd.Series], laws: Mapping[str, SkewNormal]
    ) -> None:
        """Trade to `targets` at a month's end and hold for a month. With none, holdings drift."""
        date = pd.Timestamp(month) + pd.offsets.MonthEnd()
        if date not in self._returns.index:
            return
        logs = self._returns.loc[date]
        simple = pd.Series(np.expm1(np.nan_to_num(logs.to_numpy())), logs.index)
        unpriced, lost = logs.isna().to_numpy(), simple.to_numpy() == -1
        for model, law in laws.items():
            if model not in self._ruined:
                self._forecasts.append((date, model, *_score(law, targets[model], logs)))
        for strategy, weights in (targets or dict(self.held)).items():
            if strategy in self._ruined:
                continue
            for odd, seen in ((unpriced, self._unpriced), (lost, self._worthless)):
                if odd.any():
                    for ticker in logs.index[odd].intersection(weights.index[weights != 0]):
                        seen.setdefault(ticker, date)
            result = hold(weights, self.held.get(strategy), simple, self._cost)
            self.held[strategy] = result.drifted
            self._track.append((date, strategy, *(getattr(result, name) for name in _TRACK[2:])))
            if result.wiped_out:
                self._ruined[strategy] = date

    @property
    def track(self) -> pd.DataFrame:
        return _table(self._track, _TRACK)

    @property
    def forecasts(self) -> pd.DataFrame:
        return _table(self._forecasts, _FORECASTS)

    @property
    def warnings(self) -> list[str]:
        told = [f"{name} lost everything in {date:%Y-%m}." for name, date in self._ruined.items()]
        for words, seen in (
            (
                "Held in a month without a usable price, and so valued at the last one, which "
                "misses any loss on delisting",
                self._unpriced,
            ),
            ("Prices that end at zero are booked as a total loss", self._worthless),
        ):
            named = listing(f"{ticker} ({date:%Y-%m})" for ticker, date in seen.items())
            told += [f"{words}: {named}."] * bool(seen)
        return told


def _score(law: SkewNormal, weights: pd.Series, logs: pd.Series) -> tuple[float, float, float]:
    """VaR, the return in the model's own terms (Σ weight × log-return), and the log score."""
    logs = logs.reindex(weights.index)
    w, x = weights.to_numpy(), logs.to_numpy()
    realised = float(w[w != 0] @ x[w != 0])
    var = law.portfolio(weights).value_at_risk(0.95)
    # Neither model gives a total loss any density, so it counts as no return.
    known = np.expm1(x) > -1
    if not known.any():
        return var, realised, np.nan
    if not known.all():
        # The score of the stocks that have a return, under their marginal law.
        pick = pd.DataFrame(np.eye(len(logs)), logs.index, logs.index)[known]
        law, logs = law.affine(pick), logs[known]
    return var, realised, float(law.logpdf(logs))


def _table(rows: list[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    kinds = {"date": "datetime64[us]", columns[1]: "str"} | dict.fromkeys(columns[2:], "float")
    return pd.DataFrame(rows, columns=columns).astype(kinds)
