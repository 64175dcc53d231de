"""The files that a person opens, made from a stored run alone."""

import dataclasses
import logging
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from skewbl.report.record import Record
from skewbl.trading.orders import trades_csv
from storage.files import DamagedError
from storage.manifest import Manifest
from storage.runs import StoredRun
from storage.store import Store
from tasks.stage import Outputs, Run, stage

log = logging.getLogger("skewbl")


def report_name(run_id: str) -> str:
    return f"reports/{run_id}/report.html"


def trades_name(run_id: str) -> str:
    return f"reports/{run_id}/trades.csv"


def record(store: Store, manifest: Manifest) -> Record:
    return Record(dataclasses.asdict(manifest), StoredRun(store, manifest))


def _trade_list(trades: pd.DataFrame) -> bytes:
    return trades_csv(trades).encode("utf-8-sig")


def altered_trade_lists(store: Store) -> Iterator[str]:
    """A sentence for each trades.csv that is not what its run's `trades` say."""
    for run_id in store.files.names("reports"):
        with suppress(DamagedError):  # the store's own check names those
            written, manifest = store.files.read(trades_name(run_id)), store.manifest(run_id)
            if written is None or manifest is None or "trades" not in manifest.artifacts:
                continue
            if written != _trade_list(StoredRun(store, manifest)["trades"]):
                yield (
                    f"{store.files.address(trades_name(run_id))} differs from the run's trades: "
                    f"`skewbl report --run {run_id}` writes it again."
                )


def write_report(store: Store, manifest: Manifest) -> str:
    """Write report.html, and trades.csv where there are trades; give the report's address."""
    from skewbl.report.page import render  # a backfill's workers do without it

    this = record(store, manifest)
    if "trades" in this.tables:
        store.write(trades_name(manifest.id), _trade_list(this.tables["trades"]))
    try:
        previous = store.manifest(manifest.previous) if manifest.previous else None
    except DamagedError as error:
        log.warning("%s This run is compared with no earlier one.", error)
        previous = None
    page = render(this, record(store, previous) if previous else None)
    store.write(report_name(manifest.id), page.encode())
    return store.files.address(report_name(manifest.id))


@stage("report")
def report(run: Run, manifest: Manifest, *shown: Outputs) -> str:
    """Write the report. `shown` ties the task to the stages before it in Prefect's graph."""
    return write_report(run.store, manifest)
