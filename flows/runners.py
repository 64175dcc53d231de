"""`run` and `backfill`: through Prefect, or directly."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from flows.server import prefect_api, wait_until_recorded
from flows.terminal import print_summary
from skewbl.errors import IncompleteError
from skewbl.settings.loading import load_settings
from skewbl.units import first_month, last_month

if TYPE_CHECKING:
    from storage.store import Store

log = logging.getLogger("skewbl")


def rebalance(config: Path | None, as_of: str | None, store: str | None, direct: bool) -> None:
    # Mistakes in the settings are told before anything slow starts.
    settings, month = load_settings(config), last_month(as_of)
    if direct:
        from flows.chain import run_once
        from tasks.stage import Run

        opened = _open(store)
        run_id = run_once(Run(settings, opened), month).id
    else:
        with _watched("flows.rebalance"):
            from flows.rebalance import rebalance as flow

            opened = _open(store)
            run_id = flow(_absolute(config), as_of, opened.url)
    _print(opened, run_id)


def backfill(
    config: Path | None,
    start: str | None,
    end: str | None,
    workers: int,
    dask: str | None,
    store: str | None,
    direct: bool,
) -> None:
    settings, first, last = load_settings(config), first_month(start), last_month(end)
    try:
        if direct:
            from flows.history import run_backfill
            from tasks.stage import Run

            opened = _open(store)
            run_id = run_backfill(Run(settings, opened), first, last, workers, dask).id
        else:
            with _watched("flows.backfill"):
                from flows.backfill import backfill as flow

                opened = _open(store)
                run_id = flow(_absolute(config), start, end, workers, dask, opened.url)
    except IncompleteError as error:
        _print(opened, error.run_id)
        raise
    _print(opened, run_id)


def _open(store: str | None) -> "Store":
    from storage.store import Store

    return Store(store)


def _absolute(config: Path | None) -> str | None:
    return str(config.resolve()) if config else None


@contextmanager
def _watched(module: str) -> Iterator[None]:
    # The terminal gets our own few lines. Prefect's log is in its UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    log.info("Starting Prefect (--direct runs without it)")

    def import_libraries() -> None:
        import_module(module)
        import_module("expectations.validation").load_library()

    with prefect_api(import_libraries) as server:
        try:
            yield
        finally:
            if server:
                wait_until_recorded()


def _print(store: "Store", run_id: str) -> None:
    from skewbl.report.summary import summarise
    from storage.runs import named_run
    from tasks.reporting import record, report_name, trades_name

    manifest = named_run(store, run_id)
    if not manifest.succeeded:
        return
    where = {"Run": run_id, "Store": store.url, "Report": store.files.address(report_name(run_id))}
    if "trades" in manifest.artifacts:
        where["Trades"] = store.files.address(trades_name(run_id))
    print_summary(summarise(record(store, manifest)), where)
