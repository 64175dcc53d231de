"""Against a real Prefect server: a one-off run, `serve`, and `prefect deploy` with a worker.

The tests share one server and run in order; the last one stops it.
"""

import asyncio
import datetime as dt
import json
import sqlite3
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
import yaml
from prefect.client.base import PrefectHttpxSyncClient

from storage import open_run

STAGES = {
    "prices": set(),
    "returns": {"prices"},
    "expectations": {"prices", "returns"},
    "quality gate": {"returns", "expectations"},
    "market weights": {"prices", "quality gate"},
    "fits": {"quality gate", "market weights"},
    "likelihood-ratio test": {"quality gate", "fits"},
    "posteriors": {"fits", "market weights"},
    "grid": {"posteriors", "market weights"},
    "holdings": {"prices", "quality gate"},
    "weights": {"fits", "market weights", "posteriors", "holdings"},
    "weights gate": {"quality gate", "weights"},
    "trades": {"prices", "holdings", "weights"},
}
LAST_MONTH = pd.Timestamp.now("UTC").tz_localize(None).to_period("M") - 1


def write(folder, name, path="prices.csv", **more):
    settings = {"name": name, "prices": {"path": path}, "model": {"resamples": 0}} | more
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(settings))
    return f"{name}.yaml"


@pytest.fixture(scope="module")
def site(processes, daily):
    """A one-off run with a server of its own; then `serve`, and a worker beside it."""
    folder = processes.folder
    prices = daily.loc["2015":, ["AAPL", "KO", "MSFT", "XOM"]].resample("ME").last()
    prices.to_csv(folder / "old.csv")
    prices.index = pd.date_range(end=LAST_MONTH.end_time.date(), periods=len(prices), freq="ME")
    prices.rename_axis("date").to_csv(folder / "prices.csv")
    (folder / "holdings.csv").write_text("ticker,shares\nKO,100\nCASH,50000\n")
    (folder / "tasks.py").write_text("raise SystemExit('the user\\'s own tasks.py was imported')")
    once = write(folder, "once", trading={"holdings": "holdings.csv"})
    dead_proxy = {"http_proxy": f"http://127.0.0.1:{processes.free_port()}", "no_proxy": "a.test"}
    summary = processes.finish("skewbl", "run", once, **dead_proxy)

    port = processes.free_port()
    url = f"http://127.0.0.1:{port}/api"
    minutely = write(folder, "minutely", schedule={"cron": "* * * * *", "timezone": "UTC"})
    serve = processes.start(
        "skewbl", "serve", minutely, write(folder, "old", "old.csv"), "--port", port
    )
    processes.until(lambda: "Ctrl-C" in serve.said() or serve.poll() is not None)
    assert serve.poll() is None, serve.said()
    # Prefect's client tries again on the 503 that the server answers while SQLite is busy.
    with PrefectHttpxSyncClient(
        base_url=url, trust_env=False, timeout=60, raise_on_all_errors=False
    ) as client:
        api = Api(client, processes.until)
        deploy_with_a_worker(processes, url, api)
        api.fire_once("rebalance/minutely")
        api.fire_once("rebalance/portfolio")
        yield SimpleNamespace(api=api, url=url, serve=serve, folder=folder, summary=summary)


def deploy_with_a_worker(processes, url, api):
    home = processes.folder / "with a worker"
    processes.finish("skewbl", "init", home)
    write(home, "portfolio", "../prices.csv")
    (home / "tasks.py").write_text("raise SystemExit('the user\\'s own tasks.py was imported')")
    plan = home / "prefect.yaml"
    timetable = plan.read_text().replace("0 6 1 * *", "* * * * *")
    plan.write_text(timetable.replace("America/New_York", "UTC"))
    worker = ("worker", "start", "--pool", "skewbl", "--type", "process")
    processes.start("prefect", *worker, cwd=home, PREFECT_API_URL=url)
    processes.until(lambda: api.get("/work_pools/skewbl").is_success)
    processes.finish("prefect", "--no-prompt", "deploy", "--all", cwd=home, PREFECT_API_URL=url)


class Api:
    def __init__(self, client, until):
        self.get, self._client, self._until = client.get, client, until

    def post(self, path, **body):
        return self._client.post(path, json=body).raise_for_status().json()

    def deployment(self, name):
        return self.get(f"/deployments/name/{name}").raise_for_status().json()

    def runs(self, **where):
        return self.post("/flow_runs/filter", flow_runs=where, sort="EXPECTED_START_TIME_ASC")

    def ended(self, **where):
        final = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
        return self._until(lambda: self.runs(state=final, **where), pause=1)[0]

    def by_schedule(self, name):
        """A filter for the schedule's own runs: a slot that passes in set-up is a catch-up."""
        deployment = {"any_": [self.deployment(name)["id"]]}
        return {"deployment_id": deployment, "tags": {"all_": ["auto-scheduled"]}}

    def fire_once(self, name):
        """Remove a deployment's schedule as soon as it has started a run."""
        deployment = self.deployment(name)
        where = self.by_schedule(name)
        self._until(
            lambda: self.runs(state={"type": {"not_any_": ["SCHEDULED"]}}, **where), pause=1
        )
        path = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
        self._client.delete(path).raise_for_status()

    def trigger(self, name, **body):
        run = self.post(f"/deployments/{self.deployment(name)['id']}/create_flow_run", **body)
        return {"id": {"any_": [run["id"]]}}

    def of(self, kind, run):
        return self.post(f"/{kind}/filter", flow_runs={"id": {"any_": [run["id"]]}})


def test_a_one_off_run_is_all_there_when_a_server_is_opened_later(site):
    stored = open_run(site.folder / "artifacts", name="once").manifest
    (run,) = site.api.runs(id={"any_": [stored.prefect_run]})
    assert (run["name"], run["state_name"]) == (f"once {LAST_MONTH}", "Completed")
    tasks = site.api.of("task_runs", run)
    assert sorted(task["name"] for task in tasks) == sorted([*STAGES, "report"])
    assert {task["state_name"] for task in tasks} == {"Completed"}
    names = {task["id"]: task["name"] for task in tasks}
    graph = {
        task["name"]: {names[i["id"]] for inputs in task["task_inputs"].values() for i in inputs}
        for task in tasks
    }
    assert graph.pop("report") >= {"grid", "likelihood-ratio test", "trades"}
    assert graph == STAGES
    assert stored.id in site.summary


def test_the_ui_gets_a_summary_with_a_chart_and_the_tables(site):
    stored = open_run(site.folder / "artifacts", name="once")
    shown = {
        a["key"]: a["data"] for a in site.api.of("artifacts", {"id": stored.manifest.prefect_run})
    }
    assert set(shown) == {f"once-{kind}" for kind in ("summary", "weights", "trades", "quality")}
    assert "](data:image/svg+xml;base64," in shown["once-summary"]
    weights = {row["ticker"]: row["skew_bl"] for row in json.loads(shown["once-weights"])}
    expected = stored["weights"].query("model == 'skew_bl'").set_index("ticker")["weight"]
    assert weights == pytest.approx(expected.to_dict(), abs=1e-6)


def test_serve_tells_the_ui_and_the_next_run_and_listens_on_loopback_only(site):
    said = site.serve.said()
    assert f"Prefect UI  {site.url.removesuffix('/api')}" in said
    assert "Next run    old: " in said and "-01 06:00 E" in said
    listening = {
        connection.laddr.ip
        for process in [site.serve, *site.serve.children()[:1]]
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}
    for flow in ("rebalance", "backfill"):
        schema = site.api.deployment(f"{flow}/old")["parameter_openapi_schema"]
        assert all(field["description"] for field in schema["properties"].values())


@pytest.mark.parametrize(("name", "home"), [("minutely", ""), ("portfolio", "with a worker")])
def test_the_schedule_triggers_last_month_s_rebalance(site, name, home):
    run = site.api.ended(**site.api.by_schedule(f"rebalance/{name}"))
    assert run["state_name"] == "Completed", run["state"]["message"]
    assert run["auto_scheduled"] and run["name"] == f"{name} {LAST_MONTH}"
    assert open_run(site.folder / home / "artifacts", name=name).manifest.as_of[:7] == str(
        LAST_MONTH
    )


@pytest.fixture(scope="module")
def triggered(site):
    """Three runs of one portfolio, all due at once, after its settings were edited."""
    write(site.folder, "old", "old.csv", constraints={"bounds": ["20%", "26%"]})
    # Still September in New York, the schedule's zone.
    late = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2022-10-01T02:00:00Z"}}
    asked = {
        "late": site.api.trigger("rebalance/old", state=late),
        "backfill": site.api.trigger("backfill/old", parameters={"start": "2022-07"}),
        "stale": site.api.trigger("rebalance/old"),
    }
    return {kind: site.api.ended(**where) for kind, where in asked.items()}


def test_a_late_run_computes_the_month_of_its_slot_with_the_settings_of_today(site, triggered):
    assert (triggered["late"]["name"], triggered["late"]["state_name"]) == (
        "old 2022-08",
        "Completed",
    )
    stored = open_run(site.folder / "artifacts", name="old", as_of="2022-08")
    assert stored["weights"]["weight"].between(0.2 - 1e-9, 0.26 + 1e-9).all()


def test_stale_data_fails_the_run_with_its_cause(triggered):
    assert triggered["stale"]["state_name"] == "Failed"
    assert "The data is stale" in triggered["stale"]["state"]["message"]


def test_a_backfill_shows_its_progress(site, triggered):
    run = triggered["backfill"]
    assert (run["name"], run["state_name"]) == ("old 2022-07 to 2022-12", "Completed")
    progress = [a["data"] for a in site.api.of("artifacts", run) if a["type"] == "progress"]
    assert progress == [100]


def test_runs_of_one_portfolio_do_not_overlap(site, processes, triggered):
    def span(run):
        tasks = site.api.of("task_runs", run)
        if tasks and all(task["end_time"] for task in tasks):  # the server records them later
            return min(t["start_time"] for t in tasks), max(t["end_time"] for t in tasks)
        return None

    spans = sorted(processes.until(partial(span, run), 60) for run in triggered.values())
    assert spans[0][1] <= spans[1][0] and spans[1][1] <= spans[2][0]


@pytest.fixture
def alerts(site, processes):
    """What a webhook of our own is sent, once the example's automation points at it."""
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        example = Path(__file__).parents[2] / "examples/alert.py"
        address = f"http://127.0.0.1:{server.server_port}/"
        processes.finish("python", example, address, PREFECT_API_URL=site.url)
        yield received
        server.shutdown()


def test_a_refused_run_is_failed_with_its_cause_and_raises_the_alert(site, processes, alerts):
    prices = pd.read_csv(site.folder / "old.csv", index_col="date")
    prices.loc["2021-05-31", "KO"] = -1
    prices.to_csv(site.folder / "bad.csv")
    config = write(site.folder, "bad", "bad.csv")
    said = processes.finish("skewbl", "run", config, code=3, PREFECT_API_URL=site.url)
    assert "KO, 2021-05-31" in said and "Traceback" not in said
    run = site.api.ended(name={"any_": ["bad 2022-12"]})
    assert run["state_name"] == "Failed" and "KO, 2021-05-31" in run["state"]["message"]
    assert "bad-quality" in [artifact["key"] for artifact in site.api.of("artifacts", run)]
    assert "KO, 2021-05-31" in processes.until(lambda: alerts, 60)[0]["text"]


def test_months_missed_in_a_long_stop_are_each_queued_once(site):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.deployments import catch_up
    from skewbl.settings.schema import Schedule

    # A deployment that nothing polls, looked at eight months from now.
    flow = site.api.deployment("rebalance/old")["flow_id"]
    deployment = site.api.post("/deployments/", name="idle", flow_id=flow)["id"]
    then = (LAST_MONTH + 9).start_time.to_pydatetime().replace(day=15, tzinfo=dt.UTC)
    with temporary_settings({PREFECT_API_URL: site.url}):
        first, again = (asyncio.run(catch_up(deployment, Schedule(), then)) for _ in range(2))
    assert [f"{month:%Y-%m}" for month in first[-8:]] == [str(LAST_MONTH + n) for n in range(1, 9)]
    assert again == []
    slots = [
        run["expected_start_time"] for run in site.api.runs(deployment_id={"any_": [deployment]})
    ]
    assert [slot[:10] for slot in slots[-8:]] == [f"{LAST_MONTH + n}-01" for n in range(2, 10)]


def test_sigterm_stops_the_whole_tree_and_leaves_the_schedule_on(site):
    children = site.serve.children(recursive=True)
    site.serve.terminate()
    assert site.serve.wait(120) == 0, site.serve.said()
    assert psutil.wait_procs(children, 30)[1] == []
    assert "Traceback" not in site.serve.said()
    with sqlite3.connect(site.folder / "prefect-home/prefect.db") as database:
        assert database.execute("select active from deployment_schedule").fetchall() == [(1,)]
