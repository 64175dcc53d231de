"""A run's log in the Prefect UI: what each stage found, under its name, and a refusal told once."""

import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, cast

from prefect.context import TaskRunContext
from prefect.logging import get_run_logger
from prefect.logging.handlers import APILogHandler
from prefect.states import Failed

from flows.cli.terminal import printable
from skewbl.errors import SkewblError

P = ParamSpec("P")


def refusing(flow: Callable[P, str]) -> Callable[P, str]:
    """Make a refusal fail the flow with its own words. The flow's caller still gets it raised."""

    @functools.wraps(flow)
    def call(*args: P.args, **kwargs: P.kwargs) -> str:
        try:
            with _library_warnings():
                return flow(*args, **kwargs)
        except SkewblError as error:
            get_run_logger().error("%s", printable(error))
            return cast(str, Failed(message=printable(error), data=error))

    return call


@contextmanager
def _library_warnings() -> Iterator[None]:
    """Those that are in no stage's result, such as of a damaged file or a wait for `prune`."""
    handler, log = APILogHandler(logging.WARNING), logging.getLogger("skewbl")
    handler.setFormatter(_StageFormatter())
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class _StageFormatter(logging.Formatter):
    """Starts a line with the name of the stage that is running, if one is."""

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        context = TaskRunContext.get()
        return f"{context.task_run.name}: {line}" if context else line


def _name_the_stage(record: logging.LogRecord) -> bool:
    """Prefect's default UI shows a run's lines without the tasks that logged them."""
    if _is_ours(record):
        record.msg = f"{getattr(record, 'task_run_name', '')}: {record.getMessage()}"
        record.args = ()
    return True


def _is_ours(record: logging.LogRecord) -> bool:
    return getattr(record, "flow_name", None) in ("rebalance", "backfill")


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect repeats an exception at each level that it passes, and each task's state."""
    if record.exc_info and isinstance(record.exc_info[1], SkewblError):
        return False
    if _is_ours(record) and str(record.msg).startswith("Finished in state"):
        record.msg = record.msg.partition("(")[0]
        return record.name == "prefect.flow_runs"
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_name).addFilter(_is_news)
logging.getLogger("prefect.task_runs").addFilter(_name_the_stage)
