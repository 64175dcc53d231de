"""The docs' offline examples run, and their tables keep up with the code.

Blocks marked `python`, `sql` and `sh` are run, and `yaml` ones validated. A block under a line
that is a file's name is written to that file. Commands that need a server are marked `bash`.
"""

import re
import shlex
from pathlib import Path

import duckdb
import pytest
import yaml

import skewbl
from skewbl.settings.loading import _keys
from skewbl.settings.schema import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:^`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.M | re.S)


def blocks(page, *languages):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] in languages]


def pages_with(*languages):
    found = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pages_with("sh")
def test_commands_run(page, desk, monthly):
    monthly.to_csv(desk.folder / "prices.csv")
    for file, language, text in blocks(page, "sh", "yaml", "csv"):
        if file:
            (desk.folder / file).write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            direct = ["--direct"] * (arguments[0] in ("run", "backfill"))
            assert program == "skewbl" and desk.done(*arguments, *direct)


@pages_with("python", "sql")
def test_code_runs(page, desk, monthly, capsys):
    desk.portfolio(monthly)
    desk.backfill("--start", "2022-09", "--end", "2022-10")
    names = {}
    for _, language, text in blocks(page, "python", "sql"):
        if language == "sql":
            assert len(duckdb.sql(text).fetchall()) == 2 * 2 * 6  # months, models, stocks
        else:
            exec(text, names)
            assert capsys.readouterr().out


@pages_with("yaml")
def test_settings_are_valid(page):
    for *_, text in blocks(page, "yaml"):
        assert Settings.model_validate({"prices": {"source": "sample"}} | yaml.safe_load(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_and_public_name_is_documented():
    keys = _keys(Settings)
    names = [
        key if place == ("views",) else ".".join((*place, key))
        for place in keys
        for key in keys[place]
        if (*place, key) not in keys
    ]
    settings, library = ((ROOT / f"docs/{page}.md").read_text() for page in ("settings", "library"))
    assert [name for name in names if f"`{name}`" not in settings] == []
    assert [name for name in skewbl.__all__ if f"`{name}" not in library] == []
