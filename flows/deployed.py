"""What both flows need from Prefect: their settings and store, their slot, and their turn."""

import datetime as dt
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.concurrency.sync import concurrency
from prefect.context import FlowRunContext
from pydantic import Field

from skewbl.errors import InputError, SkewblError
from skewbl.settings.loading import load_settings
from skewbl.settings.schema import Settings
from skewbl.units import last_complete_month
from storage.artifact import digest
from storage.store import Store, default_location
from tasks.stage import Run

Config = Annotated[
    str | None, Field(description="The settings file, read anew at each run. Empty: the sample.")
]
StoreUrl = Annotated[
    str | None,
    Field(description="The store's folder or s3:// address. Empty: SKEWBL_STORE, or artifacts."),
]
Folder = Annotated[
    str | None, Field(description="The folder that relative config and store paths start from.")
]
CATCH_UP = "catch-up"


def _without_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], SkewblError):
        record.exc_info = None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_without_traceback)


def this_flow_run() -> FlowRun:
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        raise RuntimeError("This is for use inside a flow.")
    return context.flow_run


def slug(name: str) -> str:
    """A portfolio's name in the letters that Prefect's keys allow, still its own."""
    plain = re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")
    return plain if plain == name else f"{plain[:40]}-{digest(name)[:6]}".lstrip("-")


def rename(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.update_flow_run(this_flow_run().id, name=name)


def month_of_slot(slot: dt.datetime, zone: str) -> dt.date:
    """The last month that had ended, in the schedule's zone, at a scheduled time."""
    return last_complete_month(slot.astimezone(ZoneInfo(zone)).date() - dt.timedelta(days=1))


def due_month(settings: Settings) -> dt.date | None:
    """The month that a deployment's run is for: a late run or a retry gets the same one."""
    flow_run = this_flow_run()
    if flow_run.deployment_id is None or flow_run.expected_start_time is None:
        return None
    with get_client(sync_client=True) as client:
        schedules = client.read_deployment_schedules(flow_run.deployment_id)
    zone = settings.schedule.timezone
    if schedules:
        zone = getattr(schedules[0].schedule, "timezone", None) or "UTC"
    return month_of_slot(flow_run.expected_start_time, zone)


@contextmanager
def watched_run(config: str | None, store: str | None, folder: str | None) -> Iterator[Run]:
    """A run whose stages are tasks. A deployment's waits for its portfolio's other runs."""
    flow_run = this_flow_run()
    store = store or default_location()
    if "://" not in store:
        store = str(Path(folder or "") / Path(store).expanduser())
        if flow_run.deployment_id and not Path(store).is_absolute():
            raise InputError(
                f"The store {store!r} is relative, and a worker's own folder is temporary: "
                "give an absolute path, or the parameter folder."
            )
    settings = load_settings(Path(folder or "") / config if config else None)
    rename(settings.name)
    run = Run(settings, Store(store), prefect_run=str(flow_run.id), watched=True)
    if flow_run.deployment_id is None:
        yield run
        return
    limit = f"skewbl-{slug(settings.name)}"
    with get_client(sync_client=True) as client:
        try:
            client.upsert_global_concurrency_limit_by_name(limit, 1)
        except Exception:  # another run made it in the same instant
            client.read_global_concurrency_limit_by_name(limit)
    with concurrency(limit, lease_duration=60, strict=True):
        yield run
