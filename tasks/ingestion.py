"""The head of the chain: read every input, and cut it at the as-of date."""

import datetime as dt
from pathlib import Path

import pandas as pd

from skewbl.errors import MAX_ASSETS, InputError, QualityError, listing, suggestion
from skewbl.files.caps import read_caps
from skewbl.files.holdings import read_holdings
from skewbl.files.prices import read_prices
from skewbl.files.risk_free import read_risk_free
from skewbl.market.equilibrium import dated_caps
from skewbl.market.months import calendar_remarks, in_order, latest_complete_month, month_ends
from skewbl.market.observations import Observations
from skewbl.market.sample import sample_prices
from skewbl.market.yahoo import DownloadCache, download_caps, download_prices
from skewbl.settings.schema import Settings
from skewbl.settings.universe import check_names
from skewbl.units import month_end
from storage.downloads import Downloads
from tasks.stage import Outputs, Result, Run, stage

# The artifacts from which everything else can be computed again.
INPUTS = ("source", "caps", "risk_free", "holdings")


@stage("prices")
def ingest(
    run: Run,
    as_of: dt.date | None = None,
    *,
    scheduled: bool = False,
    cache: DownloadCache | None = None,
) -> Outputs:
    """Read prices, caps, rates and holdings, up to the last complete month on or before a date."""
    settings, today = run.settings, dt.date.today()
    cache = cache or Downloads(run.store)
    observed = _observe(settings, cache, today)
    source = in_order(observed.table)
    tickers = source["ticker"].unique().tolist()
    if not 2 <= len(tickers) <= MAX_ASSETS:
        raise InputError(
            f"The prices hold {len(tickers):,} tickers ({listing(tickers, 3)}): "
            f"a portfolio needs two, and the limit is {MAX_ASSETS:,} assets."
        )
    check_names(settings, tickers)
    history = month_ends(source, settings.prices.values)
    latest, notices = latest_complete_month(source, history, today)
    month = _month(as_of, latest, source, scheduled)
    inputs = {"source": source}
    if settings.market.weights != "equal":
        complete = history[history["date"] <= pd.Timestamp(latest)]
        inputs["caps"] = _caps(settings, tickers, complete, cache, today)
    if isinstance(rates := settings.market.risk_free, str):
        series = read_risk_free(Path(rates), settings.files.conventions).sort_index()
        inputs["risk_free"] = series.rename("rate").rename_axis("date").reset_index()
    inputs = {name: table[table["date"] <= pd.Timestamp(month)] for name, table in inputs.items()}
    if settings.trading.holdings:
        path = Path(settings.trading.holdings)
        holdings = read_holdings(path, settings.files.conventions, tickers)
        inputs["holdings"] = holdings.sort_values("ticker")
    notes, warnings = calendar_remarks(inputs["source"], settings.prices.values)
    if "caps" in inputs and inputs["caps"]["fixed"].any():
        notes.append(
            "market.weights add up to 1 or 100: they are weights, the same in every month."
        )
    warnings += [*observed.warnings, *(notices if month == latest else [])]
    return run.record("prices", Result(inputs, [*observed.notes, *notes], warnings))


def as_of_month(inputs: Outputs) -> dt.date:
    """The month at which the inputs were cut."""
    return month_end(inputs["source"]["date"].max().date())


def _observe(settings: Settings, cache: DownloadCache, today: dt.date) -> Observations:
    prices = settings.prices
    if prices.source == "sample":
        return sample_prices(prices.tickers)
    if prices.source == "file":
        return read_prices(
            [str(prices.path)],
            values=prices.values,
            tickers=prices.tickers,
            adjust=prices.adjust,
            conventions=prices.conventions,
        )
    return download_prices(
        prices.tickers or (),
        adjust=prices.adjust,
        currency=settings.currency,
        cache=cache,
        today=today,
    )


def _month(
    as_of: dt.date | None, latest: dt.date, source: pd.DataFrame, scheduled: bool
) -> dt.date:
    if as_of is None:
        return latest
    first, last = source["date"].min().date(), source["date"].max().date()
    if as_of > latest and scheduled:
        raise QualityError(
            f"The data is stale: this run is for {as_of:%Y-%m}, and the prices end on {last}. "
            "Bring them up to date, then retry the run."
        )
    if not first <= as_of <= month_end(last):
        raise InputError(
            f"There are no prices for {as_of:%Y-%m}: the data runs from {first} to {last}, and "
            f"its last complete month is {latest:%Y-%m}. Choose a month within it."
        )
    month = min(as_of, latest)
    if not source["date"].between(pd.Timestamp(month.replace(day=1)), pd.Timestamp(month)).any():
        raise QualityError(f"The data has a hole: no stock has a price in {month:%Y-%m}.")
    return month


def _caps(
    settings: Settings,
    tickers: list[str],
    history: pd.DataFrame,
    cache: DownloadCache,
    today: dt.date,
) -> pd.DataFrame:
    given = settings.market.weights
    if isinstance(given, str) and given != "yahoo":
        caps = read_caps(Path(given), settings.files.conventions, tickers)
        if not caps["ticker"].isin(tickers).any():
            stranger = caps["ticker"].iloc[0]
            raise InputError(
                f"{given} has none of the prices' tickers: it starts with {stranger!r}."
                + suggestion(stranger, tickers)
            )
        return dated_caps(caps, history)
    priced_at = None
    if isinstance(given, dict):
        sizes = pd.Series(given)
    else:
        sizes = download_caps(tickers, currency=settings.currency, cache=cache, today=today)
        # Yahoo's own closes take today's caps back: a file's prices may end long before today,
        # and adjusted ones would shrink the past caps of those that pay dividends.
        closes = download_prices(
            tickers, adjust=False, currency=settings.currency, cache=cache, today=today
        ).table
        history = month_ends(in_order(closes))
        priced_at = closes.groupby("ticker")["value"].last()
    caps = pd.DataFrame({"date": pd.NaT, "ticker": sizes.index, "cap": sizes.to_numpy()})
    return dated_caps(caps, history, priced_at)
