"""Finding stored runs, and reading their artifacts."""

import datetime as dt
import logging
import os
import re
from collections.abc import Iterator, Mapping

import pandas as pd

from skewbl.errors import InputError, listing, suggestion
from skewbl.units import last_month
from storage.files import DamagedError
from storage.manifest import Manifest
from storage.store import Store

log = logging.getLogger("skewbl")


class StoredRun(Mapping[str, pd.DataFrame]):
    """A run's artifacts by name, as pandas tables, each checked against its hash when read."""

    def __init__(self, store: Store, manifest: Manifest) -> None:
        self._store, self.manifest = store, manifest
        self._frames: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            self._frames[name] = self._store.load(self.manifest.artifacts[name]).frame
        return self._frames[name].copy(deep=False)

    def __contains__(self, name: object) -> bool:
        return name in self.manifest.artifacts

    def __iter__(self) -> Iterator[str]:
        return iter(self.manifest.artifacts)

    def __len__(self) -> int:
        return len(self.manifest.artifacts)

    def __repr__(self) -> str:
        about = self.manifest
        return (
            f"{about.kind.capitalize()} {about.id} of {about.name!r} as of {about.as_of}: "
            f"{about.status}\nArtifacts: {', '.join(self)}"
        )


def open_run(
    store: str | os.PathLike[str] | None = None,
    run: str | None = None,
    *,
    as_of: str | dt.date | None = None,
    name: str | None = None,
) -> StoredRun:
    """The run with an id, or the latest successful one: of a month and a portfolio, if given."""
    opened = Store(store)
    return StoredRun(opened, find_run(opened, run, as_of, name))


def new_id() -> str:
    """The id of a run or a backfill: these sort by time. A backfilled month's starts `YYYY-MM-`."""
    now = dt.datetime.now(dt.UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03d}{os.urandom(2).hex()}"


def _is_month(run_id: str) -> bool:
    return re.match(r"\d{4}-\d\d-", run_id) is not None


def named_run(store: Store, run_id: str) -> Manifest:
    """The run with this id, or the only one whose id starts or ends so."""
    ids = store.run_ids()
    matches = [i for i in ids if i.startswith(run_id) or i.endswith(run_id)]
    if run_id not in ids and len(matches) > 1:
        raise InputError(f"{run_id!r} fits several runs: {listing(matches, 4)}. Give more of it.")
    if matches and (manifest := store.manifest(run_id if run_id in ids else matches[0])):
        return manifest
    raise InputError(
        f"{store.url} has no run {run_id!r}.{suggestion(run_id, ids)} `skewbl runs` lists them."
    )


def newest_first(store: Store, name: str | None = None) -> Iterator[Manifest]:
    """Runs and backfills. A damaged manifest stops the search: it may be the one that is wanted."""
    for run_id in reversed(store.run_ids()):
        try:
            manifest = None if _is_month(run_id) else store.manifest(run_id)
        except DamagedError as error:
            raise DamagedError(f"{error} Restore it, move it away, or use --run.") from None
        if manifest and name in (None, manifest.name):
            yield manifest


def find_run(
    store: Store,
    run_id: str | None = None,
    as_of: str | dt.date | None = None,
    name: str | None = None,
    kind: str | None = None,
) -> Manifest:
    month = str(last_month(as_of)) if as_of else None
    if run_id:
        manifest = named_run(store, run_id)
        if month in manifest.months and kind != "backfill":
            return named_run(store, manifest.months[str(month)])
        if month and month != manifest.as_of:
            raise InputError(f"Run {manifest.id} has no month {month[:7]}: leave out --as-of.")
        return manifest
    passed_over = None
    for manifest in _candidates(store, month, name, kind):
        if manifest.succeeded:
            if passed_over:
                log.warning(
                    "The later run %s was %s; this is run %s, as of %s.",
                    *(passed_over.id, passed_over.status, manifest.id, manifest.as_of),
                )
            return manifest
        passed_over = passed_over or manifest
    wanted = f"successful {kind or 'run'}" + f" of {name!r}" * bool(name)
    advice = "Start one with `skewbl run` or `skewbl backfill`, or name a store with --store."
    if name and not passed_over and (hint := suggestion(name, names(store))):
        advice = hint.strip() if repr(name) not in hint else advice
    if passed_over:
        advice = f"Run {passed_over.id} was {passed_over.status}: read it with --run."
    raise InputError(f"{store.url} has no {wanted}{f' as of {month}' if month else ''}. {advice}")


def names(store: Store) -> set[str]:
    return {manifest.name for manifest in newest_first(store)}


def _candidates(
    store: Store, month: str | None, name: str | None, kind: str | None
) -> Iterator[Manifest]:
    # An interrupted backfill leaves months that no backfill names.
    loose = [
        manifest
        for run_id in store.run_ids()
        if month and run_id.startswith(month[:8]) and (manifest := store.manifest(run_id))
        if name in (None, manifest.name) and kind is None
    ]
    loose.sort(key=lambda manifest: manifest.created)
    for manifest in newest_first(store, name):
        while loose and loose[-1].created > manifest.created:
            yield loose.pop()
        if month in manifest.months and kind is None:
            yield named_run(store, manifest.months[str(month)])
        elif kind in (None, manifest.kind) and month in (None, manifest.as_of):
            yield manifest
    yield from reversed(loose)


def previous_run(store: Store, name: str, as_of: dt.date) -> str | None:
    """The portfolio's last successful run, of this month or an earlier one."""
    try:
        for manifest in newest_first(store, name):
            if manifest.kind == "run" and manifest.succeeded and manifest.as_of <= str(as_of):
                return manifest.id
    except DamagedError as error:
        log.warning("%s This run is compared with no earlier one.", error)
    return None
