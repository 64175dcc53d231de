"""A backfill's months: which they are, what names their runs, and deciding them in order."""

import datetime as dt
import hashlib
import logging

import pandas as pd

from flows.chain import Data, rebalance_month
from skewbl.errors import InputError, QualityError, SkewblError
from skewbl.market.months import month_of
from skewbl.settings.schema import Settings
from storage.artifact import Artifact, digest
from storage.files import DamagedError, StoreError
from storage.manifest import Manifest
from tasks.ingestion import as_of_month
from tasks.provenance import code_version
from tasks.stage import Outputs, Run, stage
from tasks.track import TrackRecord

log = logging.getLogger("skewbl")


def month_range(
    inputs: Outputs, history: Outputs, start: dt.date | None, end: dt.date | None, least: int
) -> list[dt.date]:
    """Every month-end asked for; by default from the first at which two stocks have `least`."""
    firsts = history["history"].groupby("ticker")["date"].min().sort_values()
    latest = as_of_month(inputs)
    ready = (firsts.iloc[:2].max() + pd.offsets.MonthEnd(least)).date()
    if ready > latest:
        raise QualityError(
            f"Too little history: window.min_months is {least}, and the data runs from "
            f"{firsts.iloc[0]:%Y-%m} to {latest:%Y-%m}. Give more months, or lower it."
        )
    start, end = start or ready, end or latest
    if start > end:
        raise InputError(f"The backfill would start in {start:%Y-%m}, after its end, {end:%Y-%m}.")
    if start < firsts.iloc[0].date() or end > latest:
        raise InputError(
            f"The data allows a backfill from {ready:%Y-%m} to {latest:%Y-%m}: "
            "choose --start and --end within that."
        )
    return list(pd.date_range(start, end, freq="ME").date)


def month_names(settings: Settings, inputs: Outputs, months: list[dt.date]) -> dict[dt.date, str]:
    """Each month's run id, from the code, the settings and the inputs up to that month alone.

    So a month is found again after an interruption, in a longer range, or in a longer file.
    """
    given = settings.part()
    del given["schedule"], given["prices"]["path"]
    running = hashlib.sha256(digest([code_version(), given]).encode())
    rows = pd.concat(
        pd.util.hash_pandas_object(table, index=False).set_axis(month_of(table["date"]))
        for table in (inputs[name] for name in sorted(inputs.artifacts))
    ).sort_index(kind="stable")
    names, done = {}, 0
    for month in months:
        upto = int(rows.index.searchsorted(pd.Timestamp(month), side="right"))
        running.update(rows.to_numpy()[done:upto].tobytes())
        names[month], done = f"{month:%Y-%m}-{running.hexdigest()[:12]}", upto
    return names


def month_run(whole: Run, data: Data, held: Artifact | None) -> tuple[Run, Outputs | None]:
    """A month's own run, which shares the backfill's data."""
    run = Run(whole.settings, whole.store, prefect_run=whole.prefect_run, reuse=whole.reuse)
    for outputs in data:
        run.adopt(Outputs(outputs.artifacts))
    return run, run.adopt(Outputs({"held": held})) if held else None


class Decided:
    """What came of a chunk: how many months were found in the store, and the others' errors."""

    def __init__(self) -> None:
        self.reused = 0
        self.errors: list[Exception] = []


@stage("decide months")
def decide_months(
    whole: Run, data: Data, record: TrackRecord, names: dict[dt.date, str], *after: object
) -> Decided:
    """Take a chunk of months through the chain, in order, and store each as a run.

    `after` ties the task to the chunks before it in Prefect's graph.
    """
    decided = Decided()
    for month, name in names.items():
        drifted = record.held()
        run_id = f"{name}-{drifted.entry.version[:8]}" if drifted else name
        if found := stored_month(whole, data, run_id):
            record.add(*found)
            decided.reused += 1
            continue
        run, held = month_run(whole, data, drifted)
        try:
            rebalance_month(run, data, month, held, nearest=True)
        except StoreError:
            raise
        except Exception as error:
            decided.errors.append(error)
            manifest = _failure(run, run_id, month, error)
        else:
            manifest = run.finish(run_id, "month", month)
        record.add(manifest, run.artifacts)
    return decided


def stored_month(
    whole: Run, data: Data, run_id: str
) -> tuple[Manifest, dict[str, Artifact]] | None:
    """A month's manifest and artifacts, if they are all there and whole."""
    shared = {a.entry.path: a for outputs in data for a in outputs.artifacts.values()}
    try:
        if manifest := whole.store.manifest(run_id):
            return manifest, {
                name: shared.get(entry.path) or whole.store.load(entry)
                for name, entry in manifest.artifacts.items()
            }
    except DamagedError as error:
        log.warning("%s Computing its month again.", error)
    return None


def _failure(run: Run, run_id: str, month: dt.date, error: Exception) -> Manifest:
    """Record a month's cause under an id of its own, so that the month is tried again."""
    cause = str(error) if isinstance(error, SkewblError) else f"{type(error).__name__}: {error}"
    run_id = f"{run_id}-x{digest(cause)[:6]}"
    try:
        if manifest := run.store.manifest(run_id):
            return manifest
    except DamagedError as damage:
        log.warning("%s Writing it again.", damage)
    refused = isinstance(error, QualityError)
    return run.finish(run_id, "month", month, "refused" if refused else "failed", error=cause)
