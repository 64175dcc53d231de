"""`serve`: a Prefect server, its UI and each portfolio's deployments, in one process tree."""

import asyncio
import logging
import os
import signal
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from subprocess import Popen

from flows.server import prefect_api
from flows.terminal import printable
from skewbl.errors import InputError, SkewblError
from skewbl.settings.loading import load_settings
from skewbl.settings.schema import Settings

log = logging.getLogger("skewbl")


def serve(configs: Sequence[Path], store: str | None, port: int) -> None:
    from storage.store import Store

    paths: list[str | None] = [str(config.resolve()) for config in configs]
    portfolios = [(path, load_settings(path)) for path in paths or [None]]
    names = Counter(settings.name for _, settings in portfolios)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"Two portfolios are named {twice[0]!r}: give each its own `name`.")
    url = Store(store).url
    # A script that starts it in the background hands down SIGINT as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        prefect_api(lambda: import_module("flows.deployments"), port) as server,
        # Prefect puts a run's working folder first on sys.path: it must hold no one's modules.
        tempfile.TemporaryDirectory() as empty,
        chdir(empty),
    ):
        asyncio.run(_serve(portfolios, url, server))
    log.info("Stopped. A month that falls due meanwhile is run when `skewbl serve` is back.")


async def _serve(
    portfolios: list[tuple[str | None, Settings]], store: str, server: "Popen[bytes] | None"
) -> None:
    from prefect.runner import Runner
    from prefect.settings import get_current_settings

    from flows.deployments import next_run, register

    # Left to itself, a runner pauses its schedules when it stops, and months would be missed.
    runner = Runner("skewbl", pause_on_shutdown=False)
    prefect = get_current_settings()
    api = str(prefect.api.url)
    print(f"Prefect UI  {api.removesuffix('/api') if server else prefect.ui_url or api}")
    print(f"Store       {store}")
    for config, settings in portfolios:
        missed = await register(runner, config, settings, store)
        print(printable(f"Next run    {settings.name}: {next_run(settings):%Y-%m-%d %H:%M %Z}"))
        for month in missed:
            print(printable(f"Catching up {settings.name}: {month:%Y-%m}"))
        if settings.prices.source == "sample":
            log.warning("The sample ends in 2022, so a scheduled run refuses it as stale.")
    print("Stop with Ctrl-C.", flush=True)
    os.environ["PREFECT_API_URL"] = api
    polling = asyncio.create_task(runner.start())
    try:
        while not (await asyncio.wait([polling], timeout=1))[0]:
            if server and server.poll() is not None:
                raise SkewblError("The Prefect server has stopped: start `skewbl serve` again.")
    finally:
        if runner.started and not runner.stopping:
            await runner.astop()
        await asyncio.wait([polling], timeout=45)
    polling.result()
