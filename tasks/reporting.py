"""The files that a person opens, made from a stored run alone."""

import dataclasses
import logging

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


def write_report(store: Store, manifest: Manifest) -> str:
    """Write report.html, and trades.csv where there are trades; give the report's address."""
    from skewbl.report.page import render  # plotly: a backfill's workers do without it

    this = record(store, manifest)
    if "trades" in this.tables:
        store.write(trades_name(manifest.id), trades_csv(this.tables["trades"]).encode("utf-8-sig"))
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
