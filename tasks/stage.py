"""What every stage has in common: the run it belongs to, reuse, and its Prefect task."""

import datetime as dt
import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

import pandas as pd

from skewbl.settings.schema import Settings
from storage.artifact import Artifact, digest
from storage.manifest import Manifest, Note
from storage.store import Store
from tasks.provenance import code_version, package_versions

P = ParamSpec("P")
R = TypeVar("R")

# Task runs started, by flow run: a server is not stopped before it has recorded them all.
STARTED: Counter[str] = Counter()


class Outputs:
    """A stage's artifacts. Prefect draws its graph from these objects' identity."""

    def __init__(self, artifacts: dict[str, Artifact], notes: Iterable[Note] = ()) -> None:
        self.artifacts, self.notes = artifacts, list(notes)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.artifacts[name].frame

    def get(self, name: str) -> pd.DataFrame | None:
        return self[name] if name in self.artifacts else None

    def only(self, *names: str) -> list[Artifact]:
        return [self.artifacts[name] for name in names if name in self.artifacts]


class Result:
    """What a stage's computation returns: tables by artifact name, and what to tell the user."""

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        self.tables, self.notes, self.warnings = tables, list(notes), list(warnings)


def _key(name: str, parents: Iterable[Artifact], given: object) -> str:
    return digest([name, code_version(), [parent.entry.path for parent in parents], given])


class Run:
    """A run in the making. Nothing reaches the store before `save` or `finish`, so bad input
    leaves the store as it was."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        *,
        prefect_run: str | None = None,
        watched: bool = False,
        reuse: bool = True,
    ) -> None:
        self.settings, self.store, self.prefect_run = settings, store, prefect_run
        self.watched, self.reuse = watched, reuse
        # What the next task's run is called in the UI, if not by its stage alone.
        self.task_label: str | None = None
        self.stages: list[Outputs] = []
        self._computed: dict[str, Outputs] = {}

    def compute(
        self, name: str, parents: Iterable[Artifact], given: object, work: Callable[[], Result]
    ) -> Outputs:
        """Do `work`, unless it was done with these parents, settings (`given`) and code."""
        parents = list(parents)
        if found := self.recall(name, parents, given):
            return self.adopt(found)
        outputs = self._computed[_key(name, parents, given)] = self.record(name, work(), parents)
        return outputs

    def recall(self, name: str, parents: Iterable[Artifact], given: object) -> Outputs | None:
        found = self.reuse and self.store.recall(_key(name, parents, given))
        return Outputs(*found) if found else None

    def record(self, name: str, result: Result, parents: Iterable[Artifact] = ()) -> Outputs:
        parents = list(parents)
        outputs = Outputs(
            {label: Artifact.of(label, table, parents) for label, table in result.tables.items()},
            [Note(name, "note", text) for text in result.notes]
            + [Note(name, "warning", text) for text in result.warnings],
        )
        return self.adopt(outputs)

    def adopt(self, outputs: Outputs) -> Outputs:
        """Count outputs as this run's. A later artifact of the same name takes the name."""
        self.stages.append(outputs)
        return outputs

    @property
    def artifacts(self) -> dict[str, Artifact]:
        return {name: a for outputs in self.stages for name, a in outputs.artifacts.items()}

    @property
    def notes(self) -> list[Note]:
        return list(dict.fromkeys(note for outputs in self.stages for note in outputs.notes))

    def save(self) -> None:
        for outputs in self.stages:
            for artifact in outputs.artifacts.values():
                self.store.save(artifact)
        for key, outputs in self._computed.items():
            self.store.remember(key, outputs.artifacts, outputs.notes)
        self._computed.clear()

    def finish(
        self,
        run_id: str,
        kind: Literal["run", "month", "backfill"],
        month: dt.date,
        status: Literal["done", "partial", "refused", "failed"] = "done",
        **details: Any,
    ) -> Manifest:
        """Store every artifact and then the manifest."""
        self.save()
        manifest = Manifest(
            id=run_id,
            kind=kind,
            name=self.settings.name,
            as_of=str(month),
            status=status,
            settings=self.settings.part(),
            seed=self.settings.model.seed,
            code=code_version(),
            packages=package_versions(),
            artifacts={name: artifact.entry for name, artifact in self.artifacts.items()},
            notes=self.notes,
            prefect_run=self.prefect_run,
            **details,
        )
        self.store.publish(manifest)
        return manifest


def stage(
    name: str,
) -> Callable[[Callable[Concatenate[Run, P], R]], Callable[Concatenate[Run, P], R]]:
    """Make a function a Prefect task in a watched run, and leave it a plain call in any other.

    `--direct` and a backfill's workers so run the very same stages without importing Prefect.
    """

    def decorate(function: Callable[Concatenate[Run, P], R]) -> Callable[Concatenate[Run, P], R]:
        @functools.wraps(function)
        def call(run: Run, /, *args: P.args, **kwargs: P.kwargs) -> R:
            if not run.watched:
                return function(run, *args, **kwargs)
            STARTED[str(run.prefect_run)] += 1
            return as_task(function, name, run.task_label or name)(run, *args, **kwargs)

        return call

    return decorate


def as_task(function: Callable[..., Any], name: str, label: str) -> Any:
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    # Reuse belongs to the store: Prefect's cache keys are slow, and change with a round trip.
    decorate = task(name=name, task_run_name=label, cache_policy=NO_CACHE, persist_result=False)
    return decorate(function)
