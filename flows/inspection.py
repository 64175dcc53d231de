"""The commands that read the store."""

import dataclasses
import logging

import pandas as pd

from flows.terminal import print_table, printable
from skewbl.errors import InputError, SkewblError, suggestion
from storage.comparison import changed_settings, changed_values
from storage.files import DamagedError
from storage.manifest import Manifest
from storage.runs import StoredRun, find_run, named_run, names, newest_first
from storage.store import Store

log = logging.getLogger("skewbl")
OF_A_BACKFILL = (
    "track",
    "performance",
    "evidence",
    "verdict",
    "forecasts",
    "months",
    "weights_history",
)
OF_A_RUN = ("trades", "account", "quotes", "holdings")


def show(
    location: str | None,
    artifact: str,
    run_id: str | None,
    as_of: str | None,
    name: str | None,
    style: str,
) -> None:
    store = Store(location)
    kind = "backfill" if artifact in OF_A_BACKFILL else "run" if artifact in OF_A_RUN else None
    try:
        manifest = find_run(store, run_id, as_of, name, kind)
    except InputError:
        # With no successful run, the findings that are wanted are those of the refused one.
        latest = next(newest_first(store, name), None)
        if artifact != "quality" or run_id or as_of or latest is None:
            raise
        manifest = latest
    if artifact not in manifest.artifacts:
        manifest = _last_month(store, manifest)
    if artifact not in manifest.artifacts:
        hint = suggestion(artifact, [*manifest.artifacts, *OF_A_BACKFILL, *OF_A_RUN])
        if kind:
            hint = f" Only a {kind}{' with trading.holdings' * (kind == 'run')} has one."
        raise InputError(
            f"Run {manifest.id} has no artifact {artifact!r}.{hint} "
            f"It has {', '.join(manifest.artifacts)}."
        )
    table = StoredRun(store, manifest)[artifact]
    what = "backfilled month" if manifest.kind == "month" else manifest.kind
    log.info(printable(f"{manifest.name} as of {manifest.as_of}, {what} {manifest.id}"))
    print_table(table, style)


def _last_month(store: Store, manifest: Manifest) -> Manifest:
    """A backfill's last successful month; any other run itself."""
    months = (named_run(store, run_id) for _, run_id in sorted(manifest.months.items())[::-1])
    return next((month for month in months if month.succeeded), manifest)


def _with_last_month(store: Store, manifest: Manifest) -> StoredRun:
    """What a backfill does not have itself is taken from its last month."""
    artifacts = _last_month(store, manifest).artifacts | manifest.artifacts
    return StoredRun(store, dataclasses.replace(manifest, artifacts=artifacts))


def report(location: str | None, run_id: str | None, as_of: str | None, name: str | None) -> None:
    from tasks.reporting import write_report

    store = Store(location)
    print(write_report(store, find_run(store, run_id, as_of, name)))


def runs(location: str | None, name: str | None, style: str) -> None:
    store, columns = Store(location), ["id", "kind", "name", "as_of", "status", "created"]
    rows = []
    for run_id in store.run_ids():
        try:
            manifest = store.manifest(run_id)
        except DamagedError as error:
            log.warning("%s", error)
            continue
        if manifest and name in (None, manifest.name):
            rows.append([getattr(manifest, column) for column in columns])
    if not rows:
        hint = suggestion(name, names(store)) if name else ""
        log.warning(printable(f"{store.url} has no runs{f' of {name!r}' * bool(name)}.{hint}"))
    table = pd.DataFrame(rows, columns=columns).astype("str").sort_values("created")
    print_table(table.assign(created=table["created"].str[:19] + "Z"), style)


def diff(location: str | None, first: str, second: str) -> None:
    store = Store(location)
    a, b = (StoredRun(store, named_run(store, run_id)) for run_id in (first, second))
    for label, about in (("Before", a.manifest), ("After", b.manifest)):
        when = f"from {min(about.months)} to" if about.months else "as of"
        print(printable(f"{label:<7}{about.id}: {about.name} {when} {about.as_of}, {about.status}"))
    described = (
        m.settings | {"code": m.code, "packages": m.packages} for m in (a.manifest, b.manifest)
    )
    _section("Settings", changed_settings(*described))
    # Prices on dates that both runs have, so a new month is no revision.
    revised = changed_values(a["source"], b["source"], ["date", "ticker"], "value", absent=None)
    _section("Revised prices", revised, most=20)
    old, new = (_with_last_month(store, run.manifest) for run in (a, b))
    for title, artifact, keys, column, absent in _COMPARED:
        if artifact in old and artifact in new:
            changes = changed_values(old[artifact], new[artifact], keys, column, absent=absent)
            _section(title, changes, most=60)


_COMPARED: tuple[tuple[str, str, list[str], str, float | None], ...] = (
    ("Revised risk-free rates", "risk_free", ["date"], "rate", None),
    ("Holdings", "holdings", ["ticker"], "shares", 0.0),
    ("Market weights", "market", ["ticker"], "weight", 0.0),
    ("Weights", "weights", ["model", "ticker"], "weight", 0.0),
    ("Net returns of the same months", "track", ["date", "strategy"], "net_return", None),
    ("Annual returns", "performance", ["strategy"], "annual_return", None),
)


def _section(title: str, changes: pd.DataFrame, most: int | None = None) -> None:
    cut = f", the largest {most} shown" if most and len(changes) > most else ""
    print(f"\n{title}: " + (f"{len(changes):,} changed{cut}" if len(changes) else "no change"))
    if len(changes):
        print_table(changes.iloc[:most])


def replay(location: str | None, run_id: str) -> None:
    from flows.replay import replay as compute_again
    from tasks.provenance import code_version

    store = Store(location)
    manifest, different = named_run(store, run_id), 0
    for name, difference in compute_again(store, manifest):
        print(printable(f"{name:<18}{f'differs: {difference}' if difference else 'same'}"))
        different += bool(difference)
    if different:
        since = " The code or its packages have changed since." * (manifest.code != code_version())
        raise SkewblError(f"Run {manifest.id} does not reproduce: {different} differ.{since}")
    print(f"Run {manifest.id} reproduces from its stored inputs.")


def verify(location: str | None) -> None:
    from tasks.reporting import altered_trade_lists

    store = Store(location)
    if store.files.read("format.json") is None:
        raise InputError(f"{store.url} is no store: name one with --store.")
    faults = [*store.faults(), *altered_trade_lists(store)]
    for fault in faults:
        print(fault)
    if faults:
        raise SkewblError(
            f"Damaged or missing files: {len(faults)}. Restore them from a backup, or repeat "
            "their runs, which writes artifacts again but no manifest."
        )
    print(
        f"Every artifact and manifest of {store.url} matches its hash: {len(store.run_ids())} runs."
    )
