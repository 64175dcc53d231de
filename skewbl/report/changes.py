"""What changed since the last run."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from skewbl.errors import listing
from skewbl.market.universe import wide
from skewbl.report.blocks import Block, Group, Table, Text, counted, number, numbers, words
from skewbl.report.overview import DUST
from skewbl.report.record import Record
from skewbl.settings.flat import flat_settings

TITLE = "Since the last run"
# The artifacts of an earlier run that a report reads.
COMPARED = ("portfolio", "test", "weights", "returns", "views")
_FIRST_MOVES = 5
# A source that rounds its adjusted prices moves every return by less than this.
_REVISED = 1e-3
_SHORT_VALUE = 24


def no_comparison(why: str) -> Group:
    return Group("card", [Text("changes", [why])], TITLE)


def since(record: Record, previous: Record) -> Group:
    old, new = _targets(previous), _targets(record)
    both = pd.DataFrame({"old": old, "new": new}).fillna(0.0)
    both["change"] = both["new"] - both["old"]
    moves = both[both["change"].abs() >= DUST]
    moves = moves.sort_values("change", key=abs, ascending=False, kind="stable")

    then = previous.about["as_of"]
    when = "an earlier run of this month" if then == record.about["as_of"] else f"the run of {then}"
    moved = number(both["change"].abs().sum() / 2, ".1%")
    lines = [
        f"Against {when}, {moved} of the target portfolio has moved."
        if len(moves)
        else f"The target weights are those of {when}."
    ]
    for verb, names in (
        ("New in", new.index.difference(old.index)),
        ("Gone from", old.index.difference(new.index)),
    ):
        lines += [f"{verb} the universe: {listing(names)}."] * bool(len(names))
    lines += [*_views(record, previous), *_revisions(record, previous)]
    lines.append(_settings(record.about["settings"], previous.about["settings"]))

    blocks: list[Block] = [Text("changes", [" ".join(lines)])]
    if len(moves):
        columns = [
            words("Ticker", moves.index),
            numbers("Last run", moves["old"], ".2%"),
            numbers("This run", moves["new"], ".2%"),
            numbers("Change", 100 * moves["change"], "+.2f"),
        ]
        caption = "Target weights in % of the portfolio; changes in percentage points."
        blocks.append(Table("moves", "", caption, columns, range(_FIRST_MOVES), "largest"))
    return Group("card", blocks, TITLE)


def _targets(record: Record) -> pd.Series:
    weights = record.tables["weights"]
    return weights[weights["model"] == "skew_bl"].set_index("ticker")["weight"]


def _views(record: Record, previous: Record) -> Iterator[str]:
    """A dated view starts and ends with no change in the settings."""
    new, old = (
        {
            f"{view.split('. ', 1)[-1]} at {number(rate, '.2%')}/month": None
            for view, rate in zip(views["view"], views["view_return"], strict=True)
        }
        for views in (record.tables["views"], previous.tables["views"])
    )
    for lead, these, those in (("New views", new, old), ("Views that ended", old, new)):
        if only := [view for view in these if view not in those]:
            yield f"{lead}: {listing(only, 4)}."


def _revisions(record: Record, previous: Record) -> Iterator[str]:
    new, old = (wide(run.tables["returns"], "log_return") for run in (record, previous))
    revised = ((new - old).abs() > _REVISED).sum()
    if revised.any():
        yield (
            f"The source revised {counted(int(revised.sum()), 'past return')} by more than "
            f"{_REVISED:.1%}: {listing(revised.index[revised > 0], 5)}."
        )


def _settings(now: Mapping[str, Any], before: Mapping[str, Any]) -> str:
    new, old = flat_settings(now), flat_settings(before)
    changed = []
    for key in new | old:
        pair = old.get(key, "unset"), new.get(key, "unset")
        if pair[0] != pair[1]:
            short = max(map(len, pair)) <= _SHORT_VALUE
            changed.append(f"{key} ({pair[0]} → {pair[1]})" if short else key)
    return f"Settings changed: {listing(changed, 6)}." if changed else "The settings are the same."
