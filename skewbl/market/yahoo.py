"""Daily prices and today's market caps from Yahoo Finance, in one currency."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skewbl.errors import MAX_ASSETS, InputError, SourceError, listing
from skewbl.market.currency import MINOR_UNITS, major_unit, rates_on
from skewbl.market.observations import Observations
from skewbl.market.yahoo_batch import DownloadCache, fetch_all
from skewbl.market.yahoo_client import daily_bars, share_count

__all__ = ["DownloadCache", "download_caps", "download_prices"]

_SYMBOL = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=&_-]{0,29}")
_ISIN = re.compile(r"[A-Za-z]{2}[A-Za-z0-9]{9}\d")
_STOPPED = pd.Timedelta(days=14)


def download_prices(
    tickers: Sequence[str],
    *,
    adjust: bool = True,
    currency: str | None = None,
    cache: DownloadCache,
    today: dt.date,
) -> Observations:
    """Each ticker's whole daily history, up to the last finished trading day before `today`.

    Without `adjust` the values are Yahoo's Close, which allows for splits but not for dividends.
    """
    histories, notes, warnings = _histories(tickers, currency, cache, today)
    field = "adjusted" if adjust else "close"
    parts = [
        pd.DataFrame(
            {"date": bars["date"], "ticker": ticker, "value": bars[field], "close": bars["close"]}
        ).dropna(subset="value")
        for ticker, bars in histories.items()
    ]
    what = "adjusted close" if adjust else "close, not adjusted for dividends"
    notes.insert(0, f"Yahoo Finance on {today.isoformat()}: daily {what}.")
    return Observations(pd.concat(parts, ignore_index=True), tuple(notes), tuple(warnings))


def download_caps(
    tickers: Sequence[str], *, currency: str | None = None, cache: DownloadCache, today: dt.date
) -> pd.Series:
    """The latest count of shares times the latest close, by ticker."""
    histories, _, _ = _histories(tickers, currency, cache, today)
    counts, unknown = fetch_all(share_count, list(histories), cache, today)
    if unknown:
        raise InputError(
            f"Yahoo has no count of shares for {listing(unknown)}, as is usual for funds and "
            "delisted stocks. Give market.weights as a file or a mapping."
        )
    caps = {}
    for ticker, bars in histories.items():
        counted, shares = counts[ticker].iloc[0][["date", "shares"]]
        # The close allows for every split, and the count only for those before it.
        splits = bars.loc[(bars["date"] > counted) & (bars["split"] > 0), "split"]
        caps[ticker] = shares * splits.prod() * bars["close"].dropna().iloc[-1]
    return pd.Series(caps, name="cap", dtype=float).rename_axis("ticker")


def _histories(
    tickers: Sequence[str], currency: str | None, cache: DownloadCache, today: dt.date
) -> tuple[dict[str, pd.DataFrame], list[str], list[str]]:
    """Each ticker's bars in the major unit of one currency, with notes and warnings."""
    tickers = list(dict.fromkeys(tickers))
    _check_request(tickers, currency)
    quoted, unknown = fetch_all(daily_bars, tickers, cache, today)
    if unknown:
        raise InputError(
            f"Yahoo has no prices for {listing(unknown)}. It spells tickers as in BRK-B, SAP.DE "
            "and 7203.T, and drops most stocks once they are delisted."
        )
    warnings = [w for ticker, bars in quoted.items() for w in _doubts(ticker, bars, today)]
    units = {ticker: major_unit(bars["currency"].iloc[0]) for ticker, bars in quoted.items()}
    by_currency = defaultdict(list)
    for ticker, (code, _) in units.items():
        by_currency[code].append(ticker)
    if currency is None and len(by_currency) > 1:
        found = "; ".join(f"{code} for {listing(names, 4)}" for code, names in by_currency.items())
        raise InputError(
            f"The currencies are mixed ({found}). To convert them, add a line such as "
            f"`currency: {next(iter(by_currency))}` to the settings."
        )

    target = (currency or next(iter(by_currency))).upper()
    pairs = {code: f"{code}{target}=X" for code in by_currency if code != target}
    rates, unknown = fetch_all(daily_bars, list(pairs.values()), cache, today)
    if unknown:
        raise InputError(f"Yahoo has no exchange rate {listing(unknown)}: check `currency`.")
    notes = [f"Currency: {target}."]
    notes += [f"{listing(by_currency[code])}: converted by {pair}." for code, pair in pairs.items()]
    if minor := [ticker for ticker, (_, parts) in units.items() if parts != 1]:
        notes.append(f"{listing(minor)}: quoted in hundredths, and divided by 100.")

    histories = {}
    for ticker, bars in quoted.items():
        code, parts = units[ticker]
        rate = np.ones(len(bars))
        if code != target:
            rate = rates_on(bars["date"], rates[pairs[code]].set_index("date")["close"])
            warnings += _unconverted(ticker, bars, rate, pairs[code])
        prices = {name: bars[name] / parts * rate for name in ("close", "adjusted")}
        histories[ticker] = bars.assign(**prices)
    return histories, notes, warnings


def _check_request(tickers: list[str], currency: str | None) -> None:
    if not tickers:
        raise InputError("Yahoo needs prices.tickers.")
    if len(tickers) > MAX_ASSETS:
        raise InputError(f"{len(tickers):,} tickers; the limit is {MAX_ASSETS:,} assets.")
    # For an ISIN yfinance would take the first listing that a search finds, on any exchange.
    if odd := [t for t in tickers if not _SYMBOL.fullmatch(t) or _ISIN.fullmatch(t)]:
        raise InputError(
            f"{listing(map(repr, odd))}: Yahoo spells tickers as in BRK-B, SAP.DE and 7203.T."
        )
    if currency is not None and (
        not re.fullmatch("[A-Za-z]{3}", currency) or currency in MINOR_UNITS
    ):
        raise InputError(f"currency is {currency!r}: write a code such as USD, EUR or GBP.")


def _doubts(ticker: str, bars: pd.DataFrame, today: dt.date) -> list[str]:
    """Where the bars fall short of what Yahoo says about the ticker, or of today."""
    days = bars.dropna(subset=["close", "adjusted"])["date"]
    first, last, now = days.min(), days.max(), pd.Timestamp(today)
    listed, traded = bars["first_trade"].iloc[0], bars["last_trade"].iloc[0]
    doubts = []
    if now - last > _STOPPED:
        doubts.append(f"{ticker}: Yahoo shows no trade after {last:%Y-%m-%d}.")
    elif last < traded < now:
        doubts.append(
            f"{ticker}: traded on {traded:%Y-%m-%d}, but the last price is of {last:%Y-%m-%d}."
        )
    if first - listed > pd.Timedelta(days=45) and now.year - first.year < 50:
        doubts.append(
            f"{ticker}: listed since {listed:%Y-%m-%d}, but prices start on {first:%Y-%m-%d}."
        )
    return doubts


def _unconverted(ticker: str, bars: pd.DataFrame, rate: np.ndarray, pair: str) -> list[str]:
    """Warns of prices without a rate. At the end they would pass for a delisting: an error."""
    priced = bars["close"].notna().to_numpy()
    days, lost = bars["date"][priced], np.isnan(rate[priced])
    if lost[-1]:
        raise SourceError(
            f"Yahoo has no recent {pair} rate for the price of {ticker} on "
            f"{days.iloc[-1]:%Y-%m-%d}. Try again tomorrow, or give converted prices in a file."
        )
    early = np.arange(len(lost)) < np.argmin(lost)
    return [
        f"{ticker}: {gone.sum()} prices from {days[gone].min():%Y-%m-%d} to "
        f"{days[gone].max():%Y-%m-%d} are left out, for want of a {pair} rate."
        for gone in (early, lost & ~early)
        if gone.any()
    ]
