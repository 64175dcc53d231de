"""A backfill's months gathered into its track record."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import pandas as pd

from skewbl.errors import listing
from skewbl.model.posterior import MODELS
from skewbl.settings.schema import Settings
from skewbl.trading.evidence import does_skew_help
from skewbl.trading.ledger import Ledger, realised_returns
from skewbl.trading.performance import performance
from storage.artifact import Artifact
from storage.manifest import Manifest
from tasks.stage import Outputs, Result, Run, stage
from tasks.tables import column, predictives
from tasks.trading import held_table


class TrackRecord:
    """The months so far, in order, and what each strategy holds after them."""

    def __init__(self, settings: Settings, inputs: Outputs) -> None:
        returns = realised_returns(
            inputs["source"], settings.prices.values, settings.quality.max_jump
        )
        self.ledger = Ledger(returns, settings.trading.cost)
        self.months: list[Manifest] = []
        self.rows: list[dict[str, object]] = []
        self.targets: dict[tuple[pd.Timestamp, str], pd.Series] = {}
        self._remembers = bool(settings.trading.cost) or settings.constraints.turnover is not None

    def held(self) -> Artifact | None:
        """The drifted weights, where costs or a turnover limit make the next choice need them."""
        if self._remembers and self.ledger.held:
            return Artifact.of("held", held_table(self.ledger.held))
        return None

    def add(self, manifest: Manifest, artifacts: Mapping[str, Artifact]) -> None:
        month = dt.date.fromisoformat(manifest.as_of)
        row: dict[str, object] = {"date": pd.Timestamp(month), "run": manifest.id}
        row |= {"status": manifest.status, "error": manifest.error}
        self.months.append(manifest)
        self.rows.append(row)
        if not manifest.succeeded:
            self.ledger.advance(month, {}, {})
            return
        posterior, weights = artifacts["posterior"].frame, artifacts["weights"].frame
        market = column(posterior, "market_weight")
        targets = {"market": market, "equal": pd.Series(1 / len(market), market.index)}
        targets |= {model: column(weights, "weight", model=model) for model in MODELS}
        laws = predictives(posterior, artifacts["posterior_scale"].frame)
        self.ledger.advance(month, targets, laws)
        self.targets |= {(pd.Timestamp(month), name): w for name, w in targets.items()}
        test = artifacts["test"].frame.iloc[0]
        row |= {
            "stocks": len(market),
            "market_skewness": laws["skew_bl"].portfolio(market).skewness,
            "portfolio_skewness": laws["skew_bl"].portfolio(targets["skew_bl"]).skewness,
            "p_resampled": test["p_resampled"],
            "p_chi2": test["p_chi2"],
        }


_MONTHS = "date run status error stocks market_skewness portfolio_skewness p_resampled p_chi2"


@stage("track record")
def assess(
    run: Run, inputs: Outputs, record: TrackRecord, names: list[str], *chunks: object
) -> Outputs:
    """Performance, and whether skew helped. `chunks` tie the task to them in Prefect's graph.

    The months' `names` stand for their settings and inputs.
    """
    given = names + [month.id for month in record.months if not month.succeeded]
    work = partial(_assessment, run.settings, inputs, record)
    return run.compute("track record", inputs.artifacts.values(), given, work)


def earlier_assessment(run: Run, inputs: Outputs, names: list[str]) -> Outputs | None:
    """The stored track record of these very months, if none of them failed."""
    return run.recall("track record", inputs.artifacts.values(), names)


def _assessment(settings: Settings, inputs: Outputs, record: TrackRecord) -> Result:
    track, forecasts = record.ledger.track, record.ledger.forecasts
    rate: float | str | pd.Series = settings.market.risk_free
    if isinstance(rate, str):
        rates = inputs["risk_free"].set_index("date")["rate"]
        rate = rates.reindex(track["date"].unique(), method="ffill")
    evidence = does_skew_help(track, forecasts, settings.model.seed)
    tables = {
        "months": pd.DataFrame(record.rows, columns=_MONTHS.split()).astype({"error": "str"}),
        "track": track,
        "forecasts": forecasts,
        "performance": performance(track, rate),
        "evidence": evidence.table,
        "verdict": pd.DataFrame({"verdict": [evidence.verdict]}),
    }
    if record.targets:
        weights = pd.concat(record.targets, names=["date", "strategy", "ticker"])
        tables["weights_history"] = weights.rename("weight").reset_index()
    warnings = _hindsight(settings, inputs) + record.ledger.warnings + _recurring(record.months)
    return Result(tables, warnings=warnings)


def _hindsight(settings: Settings, inputs: Outputs) -> list[str]:
    """The knowledge of the future that a backfill cannot remove."""
    told = [
        "Survivors: the stocks were chosen with hindsight. Unless the prices include those that "
        "were delisted, every strategy's record is flattered."
    ]
    if undated := sum(view.start is None for view in settings.views):
        told.append(
            f"Undated views ({undated}) apply to months before they were formed, which is "
            "look-ahead. Give each a `from` date."
        )
    caps = inputs.get("caps")
    if caps is not None and caps["undated"].any():
        told.append(
            "Undated caps or weights are applied to the past, which is look-ahead: market "
            "weights are approximate. Give a file of dated caps."
        )
    if settings.model.shape is not None:
        told.append("model.shape applies to every month: if it was fitted, that is look-ahead.")
    return told


def _recurring(months: list[Manifest]) -> list[str]:
    """The months' own warnings, a line for each kind: those that start alike, figures aside."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for month in months:
        for text in month.warnings:
            start = re.split("(?<=.{8}):", re.sub(r"[-+\d.]", "", text))[0][:50]
            kinds[start][month.as_of[:7]] = text
    return [
        f"{told[max(told)]} (In {len(told)} of {len(months)} months: {listing(reversed(told), 3)}.)"
        for told in kinds.values()
    ]
