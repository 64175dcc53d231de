"""Settings applied to real tickers: names checked, and a month's views and limits resolved."""

import datetime as dt
import math
from collections.abc import Collection, Iterator

from skewbl.allocation.limits import GroupLimit, Limits
from skewbl.errors import InputError, listing, suggestion
from skewbl.model.views import View
from skewbl.settings.schema import Settings, ViewSettings
from skewbl.settings.values import Range, Side
from skewbl.units import month_end


def check_names(settings: Settings, tickers: Collection[str]) -> None:
    """Refuse every ticker or group in the settings that the prices do not know."""
    groups, known = settings.groups, set(tickers)
    mistakes = [f"groups.{name}: a ticker has that name: rename it." for name in known & {*groups}]
    for place, name, allowed in _names(settings, known):
        if name not in allowed:
            kind = "a group" if allowed is groups else "among the tickers of the prices"
            advice = suggestion(name, allowed) or f" Known: {listing(sorted(allowed)) or 'none'}."
            mistakes.append(f"{place}: {name!r} is not {kind}.{advice}")
    if mistakes:
        raise InputError("\n  ".join(["The settings do not fit the prices:", *mistakes[:20]]))


def _names(settings: Settings, tickers: set[str]) -> Iterator[tuple[str, str, Collection[str]]]:
    for group, members in settings.groups.items():
        yield from ((f"groups.{group}", member, tickers) for member in members)
    either = tickers | {*settings.groups}
    for number, view in enumerate(settings.views, 1):
        for side in (view.long, view.short or ()):
            allowed = tickers if isinstance(side, dict) else either
            yield from ((f"views[{number}]", name, allowed) for name in _listed(side))
    weights = settings.market.weights
    by_ticker: dict[str, Collection[str]] = {
        "market.weights": weights if isinstance(weights, dict) else {},
        "model.shape": settings.model.shape or {},
        "constraints.assets": settings.constraints.assets,
    }
    for place, names in by_ticker.items():
        yield from ((place, name, tickers) for name in names)
    yield from (("constraints.groups", g, settings.groups) for g in settings.constraints.groups)


def _listed(side: Side) -> list[str]:
    return [side] if isinstance(side, str) else list(side)


def label(view: ViewSettings) -> str:
    sides = [listing(_listed(side), 4) for side in (view.long, view.short) if side]
    return view.name or " over ".join(sides)


def views_of_month(
    settings: Settings, month: dt.date, universe: Collection[str]
) -> tuple[list[View], list[str]]:
    """The views in force at a month's end, and a warning for each one skipped or narrowed."""
    views, warnings = [], []
    for number, view in enumerate(settings.views, 1):
        # `until: 2020-12-15` has lapsed by December's end; `from: 2020-12-15` has begun.
        if (view.start and month_end(view.start) > month) or (view.until and view.until < month):
            continue
        name = f"{number}. {label(view)}"
        given = [side for side in (view.long, view.short) if side]
        names = [n for side in given for n in _listed(side)]
        members = {n: settings.groups.get(n, (n,)) for n in names}
        absent = listing(sorted({t for ts in members.values() for t in ts if t not in universe}))
        if any(all(t not in universe for t in tickers) for tickers in members.values()):
            warnings.append(f"View {name} is skipped: {absent} not in this month's universe.")
            continue
        if absent:
            warnings.append(f"View {name} goes without {absent}: not in this month's universe.")
        sides = [
            side
            if isinstance(side, dict)
            else sorted({t for n in _listed(side) for t in members[n] if t in universe})
            for side in given
        ]
        short = sides[1] if view.short else None
        views.append(View(sides[0], view.expected_return, short, view.stdev, view.confidence, name))
    return views, warnings


def limits_of(settings: Settings) -> Limits:
    given = settings.constraints
    return Limits(
        bounds=_closed(given.bounds) if given.bounds else None,
        assets={ticker: _closed(pair) for ticker, pair in sorted(given.assets.items())},
        groups={
            name: GroupLimit(settings.groups[name], *_closed(pair))
            for name, pair in sorted(given.groups.items())
        },
        leverage=given.leverage,
        turnover=given.turnover,
    )


def _closed(pair: Range) -> tuple[float, float]:
    lower, upper = pair
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
