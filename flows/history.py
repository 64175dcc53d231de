"""A backfill: the monthly chain over a range of months, then its track record."""

import datetime as dt
import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

from flows.chain import Data, one_thread
from flows.months import Decided, decide_months, month_names, month_range, stored_month
from flows.workers import Brief, check_cluster, span, workforce
from skewbl.errors import IncompleteError
from storage.manifest import Manifest
from storage.runs import new_id
from tasks.ingestion import ingest
from tasks.quality import compute_returns, screen
from tasks.reporting import report
from tasks.stage import Outputs, Run
from tasks.track import TrackRecord, assess, earlier_assessment

log = logging.getLogger("skewbl")
# A task costs Prefect milliseconds and a subflow most of a second, so months go in chunk tasks.
CHUNK = 12


class Outcome(NamedTuple):
    months: list[Manifest]
    tracked: Outputs
    errors: list[Exception]


def run_backfill(
    run: Run,
    start: dt.date | None = None,
    end: dt.date | None = None,
    workers: int = 1,
    dask: str | None = None,
    on_progress: Callable[[list[dt.date], int], None] = lambda months, done: None,
) -> Manifest:
    if dask:
        check_cluster(dask)
    # Today's holdings say nothing of the past: every strategy starts from cash.
    trading = run.settings.trading.model_copy(update={"holdings": None})
    settings = run.settings = run.settings.model_copy(update={"trading": trading})
    inputs = ingest(run)
    history = compute_returns(run, inputs)
    months = month_range(inputs, history, start, end, settings.window.min_months)
    on_progress(months, 0)
    data = Data(inputs, history, screen(run, inputs, history, months[0]))
    run.save()

    def progress(chunk: list[dt.date], done: int, reused: int) -> None:
        log.info("%s: %d of %d months, %d from the store", span(chunk), done, len(months), reused)
        on_progress(months, done)

    names = month_names(settings, inputs, months)
    if outcome := _as_before(run, data, names):
        progress(months, len(months), len(months))
    else:
        outcome = _month_by_month(run, data, names, workers, dask, progress)

    failed = [month for month in outcome.months if not month.succeeded]
    manifest = run.finish(
        new_id(),
        "backfill",
        months[-1],
        "done" if not failed else "partial" if len(failed) < len(months) else "failed",
        error=_failures(failed, len(months)) if failed else None,
        months={month.as_of: month.id for month in outcome.months},
    )
    report(run, manifest, outcome.tracked)
    if manifest.error:
        code = min(getattr(error, "exit_code", 1) for error in outcome.errors)
        raise IncompleteError(manifest.error, manifest.id, code)
    return manifest


def _as_before(run: Run, data: Data, names: dict[dt.date, str]) -> Outcome | None:
    """The outcome of the very same backfill, where the store has all of it."""
    tracked = earlier_assessment(run, data.inputs, list(names.values()))
    if tracked is None:
        return None
    months = []
    for run_id in tracked["months"]["run"]:
        if not (found := stored_month(run, data, run_id)):
            return None
        months.append(found[0])
    return Outcome(months, run.adopt(tracked), [])


def _month_by_month(
    run: Run,
    data: Data,
    names: dict[dt.date, str],
    workers: int,
    dask: str | None,
    progress: Callable[[list[dt.date], int, int], None],
) -> Outcome:
    months, record = list(names), TrackRecord(run.settings, data.inputs)
    chunks = [months[i : i + CHUNK] for i in range(0, len(months), CHUNK)]
    decided: list[Decided] = []
    with ExitStack() as stack, one_thread():
        ahead = _start_workers(run, data, names, chunks, workers, dask, stack)
        for chunk, future in zip(chunks, ahead, strict=True):
            after = [_await(future), *(decided[-1:] or data)]
            run.task_label = f"decide {span(chunk)}"
            decided.append(decide_months(run, data, record, {m: names[m] for m in chunk}, *after))
            progress(chunk, len(record.months), sum(part.reused for part in decided))
        run.task_label = None
        tracked = assess(run, data.inputs, record, list(names.values()), decided[-1])
    return Outcome(record.months, tracked, [error for part in decided for error in part.errors])


def _start_workers(
    run: Run,
    data: Data,
    names: dict[dt.date, str],
    chunks: list[list[dt.date]],
    workers: int,
    dask: str | None,
    stack: ExitStack,
) -> list[Any]:
    """For each chunk, a future of its months that the store lacks, or None."""
    stored = {"-".join(run_id.split("-")[:3]) for run_id in run.store.run_ids()}
    new = [[month for month in chunk if names[month] not in stored] for chunk in chunks]
    if not any(new) or (workers == 1 and not dask):
        return [None] * len(chunks)
    submit, brief = stack.enter_context(workforce(run, workers, dask)), Brief.of(run, data)
    return [submit(brief, months) if months else None for months in new]


def _await(future: Any) -> object:
    try:
        return future and future.result()
    except Exception as error:
        log.warning("A worker failed, so its months are computed here: %s", error)
        return None


def _failures(failed: list[Manifest], total: int) -> str:
    """The failed months, with those in a row that share a cause on one line."""
    spells: list[tuple[str, list[str]]] = []
    for month in failed:
        cause = " ".join(str(month.error).split())
        key = cause.replace(month.as_of, "")
        if not spells or spells[-1][0].replace(spells[-1][1][0], "") != key:
            spells.append((cause, []))
        spells[-1][1].append(month.as_of)
    lines = [f"{', '.join(date[:7] for date in dates)}: {cause}" for cause, dates in spells]
    head = f"{len(failed)} of {total} months failed, and holdings were carried over them:"
    return "\n  ".join([head, *lines])
