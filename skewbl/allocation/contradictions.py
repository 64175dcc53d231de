"""Which limits are at odds, when no portfolio meets them all."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skewbl.allocation.attainable import is_feasible, least_trade
from skewbl.allocation.limits import OPEN, Limits, Span, forced_sales
from skewbl.allocation.region import Region
from skewbl.errors import InputError, listing

_Name = tuple[str, str]


def feasible_region(
    limits: Limits, tickers: Sequence[Hashable], held: pd.Series | None = None
) -> Region:
    """The region of the limits, or a refusal that names a smallest set of them at odds."""
    region = Region.of(limits, tickers, held)
    if is_feasible(region):
        return region
    names = _at_odds(limits, tickers, held)
    described = listing([_describe(name, limits, tickers) for name in names], most=12)
    remedy = "Loosen one of them." if len(names) > 1 else "Loosen it."
    if held is not None and ("turnover", "") in names:
        needed = least_turnover_limit(limits, tickers, held)
        if needed < np.inf:
            remedy += f" From these holdings the other limits need a turnover of {needed:.2%}."
    raise InputError(
        f"No fully invested portfolio of the {len(tickers)} assets meets "
        f"{'these limits together' if len(names) > 1 else 'this limit'}: {described}. {remedy}"
    )


def least_turnover_limit(limits: Limits, tickers: Sequence[Hashable], held: pd.Series) -> float:
    """The lowest turnover limit that lets the others be met; inf where they cannot be."""
    traded = least_trade(Region.of(replace(limits, turnover=None), tickers, held))
    return float(traded + forced_sales(held, tickers) - abs(1 - held.sum())) / 2


def _at_odds(limits: Limits, tickers: Sequence[Hashable], held: pd.Series | None) -> list[_Name]:
    """Drop limits, many at a time at first, for as long as the rest still cannot be met."""
    names = [("turnover", ""), ("leverage", "")]
    names += [("group", name) for name in limits.groups]
    names += [("asset", ticker) for ticker in limits.assets if ticker in tickers]
    names += [("bounds", "")]
    # Past a few dozen the message cannot list them anyway.
    smallest, size = 1 + len(names) // 64, len(names)
    while size > smallest:
        size = max(size // 2, smallest)
        for batch in [set(names[i : i + size]) for i in range(0, len(names), size)]:
            rest = [name for name in names if name not in batch]
            if not is_feasible(Region.of(_only(limits, set(rest)), tickers, held)):
                names = rest
        smallest = 1 + len(names) // 64
    return names[::-1]


def _only(limits: Limits, names: set[_Name]) -> Limits:
    return Limits(
        limits.bounds if ("bounds", "") in names else None,
        {t: span if ("asset", t) in names else OPEN for t, span in limits.assets.items()},
        {name: group for name, group in limits.groups.items() if ("group", name) in names},
        limits.leverage if ("leverage", "") in names else None,
        limits.turnover if ("turnover", "") in names else None,
    )


def _describe(name: _Name, limits: Limits, tickers: Sequence[Hashable]) -> str:
    kind, key = name
    if kind == "bounds":
        return f"bounds {_span(limits.bounds or OPEN)}"
    if kind == "asset":
        return f"asset {key} {_span(limits.assets[key])}"
    if kind == "group":
        group = limits.groups[key]
        absent = [member for member in group.members if member not in tickers]
        aside = f" (not in the universe: {listing(absent)})" if absent else ""
        return f"group {key} {_span((group.lower, group.upper))}{aside}"
    if kind == "leverage":
        return f"leverage at most {limits.leverage:g}"
    return f"turnover at most {100 * (limits.turnover or 0):g}%"


def _span(span: Span) -> str:
    lower, upper = span
    if lower == -np.inf:
        return f"at most {100 * upper:g}%"
    if upper == np.inf:
        return f"at least {100 * lower:g}%"
    return f"{100 * lower:g}% to {100 * upper:g}%"
