"""Results on standard output, and progress on standard error."""

import logging
import re
import sys
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from skewbl.report.summary import Summary

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LABEL = 11


def printable(text: object) -> str:
    """Users' text without the characters that would drive a terminal."""
    return _CONTROL.sub("?", str(text))


def log_to_stderr() -> None:
    log = logging.getLogger("skewbl")
    log.handlers = [logging.StreamHandler(sys.stderr)]
    log.setLevel(logging.INFO)
    log.propagate = False


def print_summary(summary: "Summary") -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(summary.title), style="bold", end="\n\n")
    _print_facts(console, list(summary.facts.items()))
    for table in summary.tables:
        console.print(f"\n{table.title}", style="bold")
        if len(table.cells):
            shown = Table(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
            )
            for place, heading in enumerate(table.cells):
                shown.add_column(heading, justify="right" if place else "left", overflow="fold")
            for row in table.cells.itertuples(index=False):
                shown.add_row(*map(printable, row))
            console.print(shown)
        if table.caption:
            console.print(table.caption, style="dim")
    console.print()


def print_remarks(summary: "Summary") -> None:
    """The warnings, the gravest first, and under them the notes."""
    console = Console(markup=False, highlight=False, emoji=False)
    label = "New warning" if summary.are_new else "Warning"
    width = len(label) if summary.warnings else 0
    _print_facts(console, [(label, text) for text in summary.warnings], "yellow")
    _print_facts(console, [("Known".ljust(width), text) for text in summary.known], "dim")
    _print_facts(console, [("Note".ljust(width), text) for text in summary.notes], "dim")


def print_places(where: Mapping[str, str]) -> None:
    print()
    for key, address in where.items():
        # Unwrapped, so that a path can be copied.
        print(f"{key:<{_LABEL}}{printable(address)}")


def _print_facts(console: Console, facts: list[tuple[str, str]], style: str = "") -> None:
    width = max([_LABEL, *(len(key) + 2 for key, _ in facts)])
    for key, text in facts:
        # Only a screen gets wrapped lines: a log or a pipe keeps each fact on one.
        room = max(console.width - width, 20) if console.is_terminal else sys.maxsize
        lines = textwrap.wrap(printable(text), room, break_on_hyphens=False)
        body = ("\n" + " " * width).join(lines)
        console.print(Text.assemble((key.ljust(width), "bold"), body), style=style, soft_wrap=True)
