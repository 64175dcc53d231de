"""Which stored run is meant. A live run wins over a backfill, and a what-if is never a default."""

import datetime as dt
import logging
import re
from collections.abc import Iterator

from skewbl.errors import InputError, listing, suggestion
from skewbl.units import last_month
from storage.files import DamagedError
from storage.manifest import Manifest
from storage.store import Store

log = logging.getLogger("skewbl")


def is_month(run_id: str) -> bool:
    """A backfilled month's id starts `YYYY-MM-`. Other ids sort by the time of their run."""
    return re.match(r"\d{4}-\d\d-", run_id) is not None


def named_run(store: Store, run_id: str) -> Manifest:
    """The run with this id, or the only one whose id starts or ends so."""
    if manifest := store.manifest(run_id):
        return manifest
    ids = store.run_ids()
    matches = [i for i in ids if i.startswith(run_id) or i.endswith(run_id)]
    if len(matches) > 1:
        raise InputError(f"{run_id!r} fits several runs: {listing(matches, 4)}. Give more of it.")
    if matches and (manifest := store.manifest(matches[0])):
        return manifest
    raise InputError(
        f"{store.url} has no run {run_id!r}.{suggestion(run_id, ids)} `skewbl runs` lists them."
    )


def newest_first(store: Store, name: str | None = None) -> Iterator[Manifest]:
    """Live runs and backfills.

    A damaged manifest may be the one that is wanted. So it stops the search, unless a later run
    of the portfolio succeeded: then it is told and passed over.
    """
    superseded = False
    for run_id in reversed(store.run_ids()):
        try:
            manifest = None if is_month(run_id) else store.manifest(run_id)
        except DamagedError as error:
            if not superseded:
                raise DamagedError(f"{error} Restore it, move it away, or use --run.") from None
            log.warning("%s It is passed over.", error)
            continue
        if manifest and name in (None, manifest.name) and manifest.kind != "what-if":
            superseded |= manifest.succeeded
            yield manifest


def names(store: Store) -> set[str]:
    return {manifest.name for manifest in newest_first(store)}


def _live(runs: list[Manifest]) -> list[Manifest]:
    """The latest month first, and within a month the newest run, of the portfolio last run."""
    live = [manifest for manifest in runs if manifest.kind == "run"]
    order = list(dict.fromkeys(manifest.name for manifest in live))
    return sorted(live, key=lambda m: (-order.index(m.name), m.as_of, m.id), reverse=True)


def live_runs(store: Store, name: str, until: dt.date) -> list[Manifest]:
    """The portfolio's newest successful live run of each month up to a date, the latest first."""
    try:
        live = _live(list(newest_first(store, name)))
    except DamagedError as error:
        log.warning("%s This run is compared with no earlier one.", error)
        return []
    by_month: dict[str, Manifest] = {}
    for manifest in live:
        if manifest.succeeded and manifest.as_of <= str(until):
            by_month.setdefault(manifest.as_of, manifest)
    return list(by_month.values())


def replaced_run(store: Store, manifest: Manifest) -> Manifest | None:
    """The live run of the same month that a live run took the place of, if there was one."""
    if manifest.kind != "run":
        return None
    for other in newest_first(store, manifest.name):
        is_same_month = other.kind == "run" and other.as_of == manifest.as_of
        if is_same_month and other.succeeded and other.id < manifest.id:
            return other
    return None


def last_month_of(store: Store, manifest: Manifest) -> Manifest:
    """A backfill's last successful month; any other run itself."""
    months = (named_run(store, run_id) for _, run_id in sorted(manifest.months.items())[::-1])
    return next((month for month in months if month.succeeded), manifest)


def find_run(
    store: Store,
    run_id: str | None = None,
    as_of: str | dt.date | None = None,
    name: str | None = None,
    artifact: str | None = None,
) -> Manifest:
    """The run with an id; else the live run of the latest month, or of `as_of`; else a backfill's.

    With an `artifact`, a backfill or its month stands in where the live run lacks it. The run
    that is given may still lack it.
    """
    month = str(last_month(as_of)) if as_of else None
    if run_id:
        return _within(store, named_run(store, run_id), month, artifact)
    runs = list(newest_first(store, name))
    live = [manifest for manifest in _live(runs) if month in (None, manifest.as_of)]
    best = _first_done(iter(live))
    if best and artifact in (None, *best.artifacts):
        return best
    # Another portfolio's backfill is no answer for this one.
    name = best.name if best else name
    runs = [manifest for manifest in runs if name in (None, manifest.name)]
    found = _first_done(_simulated(store, runs, month, name, artifact))
    if found and (not best or artifact in found.artifacts):
        return found
    if best:
        return best
    wanted = "successful run" + f" of {name!r}" * bool(name) + f" as of {month}" * bool(month)
    advice = "Start one with `skewbl run` or `skewbl backfill`, or name a store with --store."
    if refused := next(iter(live), None) or next(_simulated(store, runs, month, name, None), None):
        advice = f"Run {refused.id} was {refused.status}: read it with --run."
    elif name and (hint := suggestion(name, names(store))) and repr(name) not in hint:
        advice = hint.strip()
    elif not runs and not name and any(not is_month(run_id) for run_id in store.run_ids()):
        advice = "A what-if does not count: name one with --run, as `skewbl runs` lists them."
    raise InputError(f"{store.url} has no {wanted}. {advice}")


def _within(store: Store, manifest: Manifest, month: str | None, artifact: str | None) -> Manifest:
    """A run, or the month of a backfill that is asked for or that has the artifact."""
    if month in manifest.months:
        inner = named_run(store, manifest.months[str(month)])
        whole = artifact in manifest.artifacts and artifact not in inner.artifacts
        return manifest if whole and month == manifest.as_of else inner
    if month and month != manifest.as_of:
        raise InputError(f"Run {manifest.id} has no month {month[:7]}: leave out --as-of.")
    return manifest if artifact in (None, *manifest.artifacts) else last_month_of(store, manifest)


def _simulated(
    store: Store, runs: list[Manifest], month: str | None, name: str | None, artifact: str | None
) -> Iterator[Manifest]:
    """Backfills or their months, the newest first."""
    # An interrupted backfill leaves months that no backfill names.
    loose = [
        manifest
        for run_id in store.run_ids()
        if month and run_id.startswith(month[:8]) and (manifest := store.manifest(run_id))
        if name in (None, manifest.name)
    ]
    loose.sort(key=lambda manifest: manifest.created)
    for manifest in runs:
        while loose and loose[-1].created > manifest.created:
            yield loose.pop()
        if manifest.kind == "backfill" and month in (None, *manifest.months):
            yield _within(store, manifest, month, artifact)
    yield from reversed(loose)


def _first_done(candidates: Iterator[Manifest]) -> Manifest | None:
    passed_over = None
    for manifest in candidates:
        if manifest.succeeded:
            if passed_over:
                log.warning(
                    "The later run %s was %s; this is run %s, as of %s.",
                    *(passed_over.id, passed_over.status, manifest.id, manifest.as_of),
                )
            return manifest
        passed_over = passed_over or manifest
    return None
