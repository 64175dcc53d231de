"""Computing a stored run again, from its stored inputs alone."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import suppress

from flows.chain import Data, one_thread, prepare, rebalance_month
from flows.months import month_run
from skewbl.errors import SkewblError
from skewbl.settings.schema import Settings
from storage.artifact import Artifact
from storage.comparison import discrepancy
from storage.manifest import Manifest
from storage.runs import named_run
from storage.store import Store
from tasks.ingestion import INPUTS
from tasks.stage import Outputs, Run
from tasks.track import TrackRecord, assess

# An artifact's name, and how it differs from the stored one, if it does.
Comparison = tuple[str, str | None]


def replay(store: Store, manifest: Manifest) -> Iterator[Comparison]:
    """Nothing is reused, and nothing is stored."""
    run = Run(Settings.model_validate(manifest.settings), store, reuse=False)
    stored = {name: store.load(e) for name, e in manifest.artifacts.items() if name in INPUTS}
    inputs = run.adopt(Outputs(stored))
    first = dt.date.fromisoformat(min(manifest.months, default=manifest.as_of))
    with one_thread():
        data = prepare(run, inputs, first)
        if manifest.kind != "backfill":
            yield from _compare(store, manifest, _month(run, data, manifest))
            return
        record = TrackRecord(run.settings, inputs)
        for _, run_id in sorted(manifest.months.items()):
            month = named_run(store, run_id)
            artifacts = _month(run, data, month)
            differences = [(name, d) for name, d in _compare(store, month, artifacts) if d]
            yield f"month {month.as_of[:7]}", "; ".join(map(": ".join, differences)) or None
            if month.succeeded and "weights" not in artifacts:
                return
            record.add(month, artifacts)
        assess(run, inputs, record, [])
    yield from _compare(store, manifest, run.artifacts)


def _month(whole: Run, data: Data, manifest: Manifest) -> dict[str, Artifact]:
    backfilled = manifest.kind == "month"
    drifted = manifest.artifacts.get("held") if backfilled else None
    run, held = month_run(whole, data, whole.store.load(drifted) if drifted else None)
    # A refusal is part of what is replayed: it shows in the artifacts that are and are not there.
    with suppress(SkewblError):
        month = dt.date.fromisoformat(manifest.as_of)
        rebalance_month(run, data, month, held, nearest=backfilled)
    return run.artifacts


def _compare(
    store: Store, manifest: Manifest, again: Mapping[str, Artifact]
) -> Iterator[Comparison]:
    # A month shares these with its backfill, whose range they depend on. Its own part of them is
    # in its prices, returns and quality.
    shared = ("history", "findings") if manifest.kind == "month" else ()
    for name, entry in manifest.artifacts.items():
        if name in INPUTS or name in shared:
            continue
        if name not in again:
            yield name, "it could not be computed again"
        else:
            yield name, discrepancy(store.load(entry).frame, again[name].frame)
