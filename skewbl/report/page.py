"""One self-contained HTML file for a stored run or backfill."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template

from skewbl.errors import SkewblError
from skewbl.report import beliefs, changes, overview
from skewbl.report.appendix import folded_tables
from skewbl.report.audit import lineage_section, quality_section
from skewbl.report.backfill import backfill_page
from skewbl.report.blocks import Block, Chart, Group, Page, Section
from skewbl.report.cells import Cells
from skewbl.report.figures import TEMPLATE
from skewbl.report.frontiers import frontier_charts
from skewbl.report.maps import grid_section
from skewbl.report.record import Record
from skewbl.report.stocks import stock_data, stocks_section
from skewbl.report.summary import weights_by_model


def render(record: Record, previous: Record | None = None) -> str:
    """The report of `record`. A run's first screen compares it with `previous`."""
    if record.about["status"] in ("refused", "failed"):
        page = _refusal_page(record)
    elif record.about["kind"] == "backfill":
        page = backfill_page(record)
    else:
        page = _run_page(record, previous)
    charts = _charts(block for section in page.sections for block in section.blocks)
    figures = {chart.id: {"figure": chart.figure, "flat": chart.flat} for chart in charts}
    data = {"template": TEMPLATE, "charts": figures, "stocks": page.stocks}
    scripts = [_plotly(), _asset("page.js")] if figures else [_asset("page.js")]
    return _template().render(
        page=page,
        about=record.about,
        warnings=record.told("warning"),
        style=_asset("page.css"),
        # Without a `<`, no text within the JSON can close its element or open a comment.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        scripts=scripts,
        hashes=[b64encode(sha256(script.encode()).digest()).decode() for script in scripts],
    )


def _run_page(record: Record, previous: Record | None) -> Page:
    previous, since = _comparison(record, previous)
    cells, tickers = Cells.of(record), weights_by_model(record)["ticker"].tolist()
    said = [note["text"] for note in record.about["notes"] if note["stage"] == "grid"]
    sections = [
        beliefs.views_section(record),
        beliefs.weights_section(record),
        grid_section(cells, said),
    ]
    if not cells.solved.empty:
        lead = (
            "The grid's portfolios as surfaces. Non-spherical variance is the part that comes "
            "from the skew, and spherical variance is the rest."
        )
        sections.append(Section("frontiers", "Frontiers", lead, frontier_charts(cells)))
    lead = "The tables of Park and Nguyen's paper, computed for this run."
    sections += [
        Section("tables", "Tables", lead, folded_tables(record, cells, tickers)),
        stocks_section(record, tickers),
        *quality_section(record),
        lineage_section(record),
    ]
    return Page(
        f"Rebalance as of {record.about['as_of']}",
        overview.basis(record),
        overview.tiles(record, previous),
        [overview.what_to_trade(record), Group("stack", [since, overview.skew_in_use(record)])],
        sections,
        stocks=stock_data(record, tickers),
    )


def _comparison(record: Record, previous: Record | None) -> tuple[Record | None, Group]:
    """The last run, read in full, and what changed. Damage to it must not cost this report."""
    if previous is None:
        return None, changes.no_comparison("There is no earlier run to compare this one with.")
    try:
        previous = Record(
            previous.about, {name: previous.tables[name] for name in changes.COMPARED}
        )
    except (SkewblError, KeyError) as error:
        cause = f"It has no artifact {error}." if isinstance(error, KeyError) else error
        return None, changes.no_comparison(f"Run {previous.about['id']} cannot be read. {cause}")
    return previous, changes.since(record, previous)


def _refusal_page(record: Record) -> Page:
    about = record.about
    kind = "backfill" if about["kind"] == "backfill" else "run"
    outcome = "was refused" if about["status"] == "refused" else "failed"
    alarm = [f"This {kind} {outcome}: there is nothing to trade on"]
    alarm += [line.strip() for line in (about["error"] or "").splitlines()]
    heading = f"{'Backfill to' if kind == 'backfill' else 'Rebalance as of'} {about['as_of']}"
    return Page(heading, "", [], [], [*quality_section(record), lineage_section(record)], alarm)


def _charts(blocks: Iterable[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Group):
            yield from _charts(block.blocks)


def _asset(name: str) -> str:
    return (files("skewbl.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    return environment.from_string(_asset("page.html"), globals={"zip": zip})


@cache
def _plotly() -> str:
    """plotly.js, from the plotly package but without importing it."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise SkewblError("The report needs the plotly package: install skewbl again.")
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")
