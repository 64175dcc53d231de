import http.client
import os
import socket

import pytest

from flows.orchestration.reports import report_link, served_reports
from storage.files import Files

PAGE = "<p>χ²</p>".encode()


def get(port, path, host=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", path, headers={"Host": host or f"127.0.0.1:{port}"} | headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read(), answer.headers["Content-Type"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    files = Files(folder)
    files.write("reports/run-1/report.html", PAGE)
    files.write("reports/run-1/trades.csv", b"ticker\n")
    files.write("private/run-1/report.html", b"private")
    with served_reports(files, 0) as port:
        yield folder, port


def test_a_run_s_report_and_orders_are_served(site):
    folder, port = site
    link = report_link(Files(folder), "run-1")
    assert link == f"http://127.0.0.1:{port}/reports/run-1/report.html"
    assert get(port, "/reports/run-1/report.html") == (200, PAGE, "text/html; charset=utf-8")
    assert get(port, "/reports/run-1/trades.csv", "localhost:8000")[:2] == (200, b"ticker\n")


def test_another_store_s_report_gets_no_link(site):
    assert report_link(Files(site[0] / "private"), "run-1") is None


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/reports/",
        "/reports/run-1/",
        "/reports/run-2/report.html",
        "/private/run-1/report.html",
        "/reports/../private/run-1/report.html",
        "/reports/%2e%2e%2fprivate%2frun-1/report.html",
        "/reports/..\\private\\run-1/report.html",
        f"/reports/{'x' * 5000}/report.html",
    ],
    ids=lambda path: path[:50],
)
def test_nothing_else_is_served(site, path):
    assert get(site[1], path)[0] == 404


@pytest.mark.skipif(os.name == "nt", reason="making a link needs a privilege")
def test_links_out_of_the_reports_folder_are_not_followed(site):
    folder, port = site
    (folder / "reports/linked").symlink_to(folder / "private/run-1")
    (folder / "reports/run-1/linked.html").symlink_to(folder / "private/run-1/report.html")
    assert get(port, "/reports/linked/report.html")[0] == 404
    assert get(port, "/reports/run-1/linked.html")[0] == 404


@pytest.mark.parametrize("host", ["site.test", "127.0.0.1.site.test", "localhost.site.test:80"])
def test_a_request_for_another_host_s_name_is_refused(site, host):
    assert get(site[1], "/reports/run-1/report.html", host)[0] == 403


@pytest.mark.parametrize("origin", ["https://site.test", "null", "http://127.0.0.1:1"])
def test_a_request_from_another_page_is_refused(site, origin):
    assert get(site[1], "/reports/run-1/report.html", Origin=origin)[0] == 403


def test_a_remote_store_is_served_on_another_port_when_its_own_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    files = Files(f"memory://{tmp_path.name}")
    files.write("reports/run-1/report.html", PAGE)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        wanted = taken.getsockname()[1]
        with served_reports(files, wanted) as port:
            assert port != wanted
            assert get(port, "/reports/run-1/report.html")[:2] == (200, PAGE)
            assert get(port, "/reports/run-2/report.html")[0] == 404
    assert report_link(files, "run-1") is None
