"""Estimating months ahead, in other processes or on a Dask cluster.

A worker takes its months through the chain as far as holdings play no part, and leaves the stages
in the store. The backfill then runs the whole chain and finds them there. So a result never
depends on a worker: what one fails to do is computed again.
"""

import datetime as dt
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from flows.chain import Data, estimate, one_thread
from skewbl.errors import SkewblError, missing_extra
from skewbl.settings.schema import Settings
from storage.artifact import Version
from storage.files import DamagedError, StoreError
from storage.store import Store
from tasks.provenance import code_version
from tasks.stage import STARTED, Outputs, Run, as_task


@dataclass(frozen=True)
class Brief:
    """All that a worker needs, small enough to send with every chunk."""

    settings: str
    store: str
    code: str
    # The name, path and version of each artifact of a `Data`.
    artifacts: tuple[tuple[str, str, str], ...]

    @classmethod
    def of(cls, run: Run, data: Data) -> "Brief":
        entries = {name: a.entry for part in data for name, a in part.artifacts.items()}
        needed = [(name, e.path, e.version) for name, e in entries.items() if name != "source"]
        return cls(run.settings.model_dump_json(), run.store.url, code_version(), tuple(needed))


@lru_cache(maxsize=1)
def _open(brief: Brief) -> tuple[Settings, Store, Data]:
    if brief.code != code_version():
        raise SkewblError(
            "A worker has other versions of skewbl or its packages: install the same."
        )
    store = Store(brief.store)
    try:
        loaded = {name: store.load(Version(path, v, 0, [])) for name, path, v in brief.artifacts}
    except DamagedError as error:
        raise SkewblError(f"Workers must share the store, as with s3://: {error}") from None
    shared = Outputs(loaded)
    return Settings.model_validate_json(brief.settings), store, Data(shared, shared, shared)


def estimate_months(brief: Brief, months: list[dt.date]) -> list[dt.date]:
    """Store the fits, test, posteriors and grid of a chunk of months."""
    settings, store, data = _open(brief)
    with one_thread():
        for month in months:
            run = Run(settings, store)
            try:
                estimate(run, data, month)
            except StoreError:
                raise
            except Exception:  # the backfill meets the same fault, and records it
                continue
            run.save()
    return months


# Starts a chunk, and gives a future.
Submit = Callable[[Brief, list[dt.date]], Any]


def check_cluster(address: str) -> None:
    try:
        import prefect_dask  # noqa: F401
        from distributed.comm import parse_address
    except ImportError:
        raise missing_extra("--dask", "dask") from None
    from distributed import Client

    try:
        parse_address(address)
        with Client(address, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise SkewblError(
            f"No Dask cluster with a worker answers at {address}: start `dask scheduler` and "
            f"`dask worker`, or use --workers. ({error})"
        ) from None


@contextmanager
def workforce(run: Run, workers: int, dask: str | None) -> Iterator[Submit]:
    with ExitStack() as stack:
        if dask and run.watched:
            from prefect_dask import DaskTaskRunner

            yield _as_tasks(run, stack.enter_context(DaskTaskRunner(address=dask)), estimate_months)
            return
        pool = stack.enter_context(_cluster(dask) if dask else _processes(workers))
        if not run.watched:
            yield lambda brief, months: pool.submit(estimate_months, brief, months)
            return
        from prefect.task_runners import ThreadPoolTaskRunner

        def in_process(brief: Brief, months: list[dt.date]) -> list[dt.date]:
            """Store the fits, test, posteriors and grid of a chunk of months."""
            return pool.submit(estimate_months, brief, months).result()

        yield _as_tasks(run, stack.enter_context(ThreadPoolTaskRunner(workers)), in_process)


def _as_tasks(run: Run, runner: Any, work: Callable[..., list[dt.date]]) -> Submit:
    from prefect.utilities.engine import collect_task_run_inputs_sync

    # A brief only names the data, so Prefect's graph is told which tasks made it.
    sources = {"brief": collect_task_run_inputs_sync(run.stages)}

    def submit(brief: Brief, months: list[dt.date]) -> Any:
        STARTED[str(run.prefect_run)] += 1
        task = as_task(work, "estimate months", f"estimate {span(months)}")
        return runner.submit(task, {"brief": brief, "months": months}, dependencies=sources)

    return submit


def span(months: list[dt.date]) -> str:
    return f"{months[0]:%Y-%m} to {months[-1]:%Y-%m}"


def _cluster(address: str) -> Any:
    from distributed import Client

    return Client(address, set_as_default=False)


@contextmanager
def _processes(workers: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the backfill, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)  # the backfill's own, serial part must not queue for a core behind us

    def watch() -> None:
        with suppress(AttributeError):
            multiprocessing.parent_process().join()  # type: ignore[union-attr]
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
