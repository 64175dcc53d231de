"""A portfolio's two deployments, and the months that its schedule missed."""

import datetime as dt
import re
from collections.abc import Iterator
from itertools import takewhile
from uuid import UUID
from zoneinfo import ZoneInfo

from cronsim import CronSim
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from flows.backfill import backfill
from flows.deployed import CATCH_UP, month_of_slot, slug
from flows.rebalance import rebalance
from skewbl.settings.schema import Schedule, Settings

# A run in one of these states never gave its answer. A failed one did, and waits for a person.
_CUT_SHORT = ("CRASHED", "CANCELLED", "CANCELLING")


def deployment_name(name: str) -> str:
    """The portfolio's own name, where Prefect allows it."""
    return name if re.fullmatch(r"[\w][\w -]*", name) else slug(name)


def slots(schedule: Schedule, after: dt.datetime) -> Iterator[dt.datetime]:
    # By its timestamp, since Prefect's own datetimes warn at CronSim's arithmetic.
    start = dt.datetime.fromtimestamp(after.timestamp(), ZoneInfo(schedule.timezone))
    return CronSim(schedule.cron, start)


def next_run(settings: Settings) -> dt.datetime:
    return next(slots(settings.schedule, dt.datetime.now(dt.UTC)))


def due_slots(
    schedule: Schedule, since: dt.datetime, now: dt.datetime
) -> dict[dt.date, dt.datetime]:
    """The last scheduled time of each as-of month that fell due in a span."""
    passed = takewhile(lambda slot: slot <= now, slots(schedule, since))
    return {month_of_slot(slot, schedule.timezone): slot for slot in passed}


async def register(
    runner: Runner, config: str | None, settings: Settings, store: str
) -> list[dt.date]:
    """Deploy both flows, queue the months that were missed, and give those months."""
    schedule = settings.schedule
    ids = [
        await runner.aadd_deployment(
            await flow.ato_deployment(
                deployment_name(settings.name),
                schedule=timetable,
                parameters={"config": config, "store": store},
                concurrency_limit=1,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        )
        for flow, timetable in (
            (rebalance, Cron(schedule.cron, timezone=schedule.timezone)),
            (backfill, None),
        )
    ]
    return await catch_up(ids[0], schedule, dt.datetime.now(dt.UTC))


async def catch_up(deployment_id: UUID, schedule: Schedule, now: dt.datetime) -> list[dt.date]:
    """The server schedules only a few runs ahead, so after a long stop some slots have none."""
    missed = []
    async with get_client() as client:
        deployment = await client.read_deployment(deployment_id)
        for month, slot in due_slots(schedule, deployment.created or now, now).items():
            # Any run for that month will do: it was made under whichever schedule held then.
            start = dt.datetime.combine(month, dt.time(), slot.tzinfo) + dt.timedelta(days=1)
            end = (start + dt.timedelta(days=31)).replace(day=1) - dt.timedelta(microseconds=1)
            wanted = {
                "deployment_id": {"any_": [deployment_id]},
                "expected_start_time": {"after_": start, "before_": min(end, now)},
                "state": {"type": {"not_any_": _CUT_SHORT}},
            }
            only = FlowRunFilter.model_validate(wanted)
            if not await client.read_flow_runs(flow_run_filter=only, limit=1):
                await client.create_flow_run_from_deployment(
                    deployment_id, state=Scheduled(scheduled_time=slot), tags=[CATCH_UP]
                )
                missed.append(month)
    return missed
