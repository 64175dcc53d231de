"""Holdings at the month's prices, and the orders that take them to the weights."""

import datetime as dt

import numpy as np
import pandas as pd

from skewbl.errors import InputError, listing, suggestion
from skewbl.model.posterior import MODELS
from skewbl.trading.orders import held_weights, plan_trades
from tasks.stage import Outputs, Result, Run, stage
from tasks.tables import by_ticker, column

# A holdings file's price may be a few weeks newer than the source's, but hardly this far off.
_FAR_OFF = 1.5


def _book(inputs: Outputs) -> tuple[pd.Series, float]:
    shares = column(inputs["holdings"], "shares")
    return shares.drop("CASH", errors="ignore"), float(shares.get("CASH", 0.0))


@stage("holdings")
def value_holdings(run: Run, inputs: Outputs, sample: Outputs, month: dt.date) -> Outputs:
    """Price each stock of the universe: by the holdings file, its last close, or else adjusted."""
    last = sample["prices"][sample["prices"]["date"] == pd.Timestamp(month)]
    given = column(inputs["holdings"], "price").reindex(last["ticker"])
    latest = inputs["source"].drop_duplicates("ticker", keep="last")
    close = column(latest, "close").reindex(last["ticker"]).where(lambda price: price > 0)
    traded = given.fillna(close)
    untraded = traded.index[traded.isna()]
    warnings = _doubts(run, given, close.fillna(column(last, "price")))
    if "CASH" in given.index:
        raise InputError(
            "A stock is named CASH, as the holdings' cash is: rename it in the prices."
        )
    if untraded.size and run.settings.prices.values != "prices":
        raise InputError(
            f"Returns give no price to trade {listing(untraded)} at: add a price column to "
            f"{run.settings.trading.holdings}, with a row of 0 shares for each stock not held."
        )
    if untraded.size:
        warnings.append(
            f"{listing(untraded)}: valued at the adjusted price, as the source has no last traded "
            "one. Check the share counts, or add a price column to the holdings."
        )
    prices = traded.fillna(column(last, "price"))
    shares, cash = _book(inputs)
    held = held_weights(shares, cash, prices)
    basis = pd.Series("holdings", prices.index).mask(given.isna(), "close")
    tables = {
        "quotes": by_ticker(price=prices, basis=basis.mask(traded.isna(), "adjusted")),
        "held": held_table(dict.fromkeys(MODELS, held)),
    }
    parents = inputs.only("holdings", "source") + sample.only("prices")
    return run.record("holdings", Result(tables, warnings=warnings), parents)


def _doubts(run: Run, given: pd.Series, source: pd.Series) -> list[str]:
    """One wrong price in the holdings would misvalue the account, and so every order."""
    if run.settings.prices.values != "prices":
        return []
    apart = np.maximum(given / source, source / given).dropna().sort_values(ascending=False)
    odd = [f"{t} at {given[t]:g} against {source[t]:.6g}" for t in apart.index[apart > _FAR_OFF]]
    told = f"The holdings' prices are far from the source's: {listing(odd, 4)}."
    if apart.max() > run.settings.quality.max_jump:
        raise InputError(f"{told} Give both in one unit and currency.")
    return [f"{told} The orders rest on the holdings' prices: check them."] * bool(odd)


def held_table(weights: dict[str, pd.Series]) -> pd.DataFrame:
    return pd.concat([by_ticker(model=model, weight=weights[model]) for model in MODELS])


@stage("trades")
def plan_orders(run: Run, inputs: Outputs, held: Outputs, chosen: Outputs) -> Outputs:
    """Whole-share trades toward the skew_bl weights. Nothing is sent anywhere."""
    trading = run.settings.trading

    def work() -> Result:
        shares, cash = _book(inputs)
        weights = column(chosen["weights"], "weight", model="skew_bl")
        prices = column(held["quotes"], "price")
        orders = plan_trades(
            weights, shares, cash, prices, cost=trading.cost, min_trade=trading.min_trade
        )
        account = {
            "value": orders.value,
            "cash_before": cash,
            "cash_after": orders.cash,
            "cost": float(orders.trades["cost"].sum()),
        }
        outside = [
            f"{ticker} is held but outside this month's universe: it is left untouched and not "
            f"counted.{suggestion(ticker, weights.index.difference(shares.index))}"
            for ticker in orders.untouched
        ]
        return Result({"trades": orders.trades, "account": pd.DataFrame([account])}, (), outside)

    parents = inputs.only("holdings") + held.only("quotes") + chosen.only("weights")
    return run.compute("trades", parents, [trading.cost, trading.min_trade], work)
