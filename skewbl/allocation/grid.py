"""The M × N grid: the least-variance portfolio at each target return and skew exposure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skewbl.allocation.contradictions import feasible_region
from skewbl.allocation.limits import Limits, Span
from skewbl.allocation.sheet import (
    Sheet,
    frontier_sheet,
    listed_sheet,
    spread_sheet,
    spread_targets,
)
from skewbl.allocation.surface import Surface, universe
from skewbl.allocation.tables import cell_table, weight_table
from skewbl.errors import MAX_CELLS, InputError
from skewbl.model.distribution import SkewNormal

MAX_WEIGHTS = 50_000_000
_AUTO = 20

Axis = str | int | Sequence[float] | np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Grid:
    """Solved cells, in monthly decimals.

    `cells` has a row for each, with empty figures unless its status is "optimal". `weights` has
    the optimal ones. Without limits, every skew cell is base + M·per_target + N·per_exposure,
    the columns of `funds`.
    """

    cells: pd.DataFrame
    weights: pd.DataFrame
    funds: pd.DataFrame | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {name}" for name, n in self.cells.status.value_counts().items())
        shown = self.cells.loc[:, :"sharpe"].drop(columns=["shape", "var_95"])
        table = shown.to_string(index=False, max_rows=12, float_format="{:.4f}".format, na_rep="")
        return "\n".join([f"Grid of {len(self.cells):,} cells: {counts}", table, *self.notes])


def solve_grid(
    d: SkewNormal,
    targets: Axis = "auto",
    exposures: Axis = "auto",
    *,
    bounds: Span | None = None,
    limits: Limits | None = None,
    conventions: str = "consistent",
    risk_free: float = 0.0,
) -> Grid:
    """Minimise variance at each monthly target M and each skew exposure N = w′b.

    Each axis is a list, "auto" for 20 steps over what is attainable, or a number of such steps.
    M is the expected return, or the location under the "paper" conventions. `bounds` is short
    for `Limits(bounds)`. A turnover limit does not apply to a grid.
    """
    if bounds is not None:
        if limits is not None and limits.bounds is not None:
            raise InputError("Bounds are given twice: pass them as `bounds` or within `limits`.")
        limits = replace(limits or Limits(), bounds=bounds)
    tickers = universe(d)
    rows, columns = _axes(targets, exposures, len(tickers))
    surface = Surface(d, feasible_region(limits or Limits(), tickers), conventions)
    rows = spread_targets(surface, rows) if isinstance(rows, int) else rows
    return _skew_grid(surface, tickers, rows, columns, risk_free)


def solve_both(
    normal: SkewNormal,
    skewed: SkewNormal,
    targets: Axis = "auto",
    exposures: Axis = "auto",
    *,
    limits: Limits | None = None,
    conventions: str = "consistent",
    risk_free: float = 0.0,
) -> Grid:
    """The classical frontier (model "bl") and the skew grid ("skew_bl") on the same targets."""
    tickers, skew_tickers = universe(normal), universe(skewed)
    if set(tickers) != set(skew_tickers):
        raise InputError("The classical and the skew distribution must have the same tickers.")
    if np.any(normal.skew_loading):
        raise InputError("The classical distribution is skewed: pass it first, with shape 0.")
    asked, columns = _axes(targets, exposures, len(tickers))
    classical = Surface(normal, feasible_region(limits or Limits(), tickers), conventions)
    surface = Surface(skewed, feasible_region(limits or Limits(), skew_tickers), conventions)

    rows = skew_rows = spread_targets(classical, asked) if isinstance(asked, int) else asked
    notes = []
    if isinstance(asked, int) and not surface.attains(rows).all():
        skew_rows = spread_targets(surface, asked)
        notes.append("The skew grid cannot attain the classical targets, so it has its own.")
        if conventions == "paper":
            notes.append("Under the paper's conventions its target is a location, not a mean.")
    frontier = frontier_sheet(classical, rows)
    skew = _skew_grid(surface, skew_tickers, skew_rows, columns, risk_free)
    cells = [cell_table("bl", classical, frontier, risk_free), skew.cells]
    weights = [weight_table("bl", tickers, frontier), skew.weights]
    return Grid(
        pd.concat(cells, ignore_index=True),
        pd.concat(weights, ignore_index=True),
        skew.funds,
        (*notes, *_shortfalls("bl", classical, frontier), *skew.notes),
    )


def _skew_grid(
    surface: Surface,
    tickers: list[Hashable],
    targets: np.ndarray,
    exposures: int | np.ndarray,
    risk_free: float,
) -> Grid:
    notes = []
    if not surface.spread:
        notes.append(f"Every asset has the same return, {surface.returns[0]:.4%}/month.")
    if not surface.width:
        sheet = frontier_sheet(surface, targets)
        notes.append(f"{surface.why_target_decides_exposure()} Each target has one cell.")
    elif isinstance(exposures, int):
        sheet = spread_sheet(surface, targets, exposures)
        alone = (np.bincount(sheet.row)[sheet.row] < exposures) & np.isfinite(sheet.exposure)
        if alone.any():
            notes.append(f"The limits leave one exposure at {alone.sum()} of the targets.")
    else:
        sheet = listed_sheet(surface, targets, exposures)

    funds = None
    if surface.region.is_unlimited:
        names = ["base", "per_target", "per_exposure"]
        funds = pd.DataFrame(surface.funds().T, pd.Index(tickers, name="ticker"), names)
    return Grid(
        cell_table("skew_bl", surface, sheet, risk_free),
        weight_table("skew_bl", tickers, sheet),
        funds,
        (*notes, *_shortfalls("skew_bl", surface, sheet)),
    )


def _shortfalls(model: str, surface: Surface, sheet: Sheet) -> list[str]:
    notes = []
    if not surface.attains(sheet.target).all():
        low, high = surface.target_range
        notes.append(f"{model} attains only targets from {low:.4%}/month to {high:.4%}/month.")
    if failed := int((sheet.attainable & np.isnan(sheet.weights[:, 0])).sum()):
        notes.append(f"The solver failed on {failed} of the attainable cells of {model}.")
    return notes


def _axes(targets: Axis, exposures: Axis, k: int) -> tuple[int | np.ndarray, int | np.ndarray]:
    """Each axis as a number of steps or as values, refused if the grid would be too large."""
    axes = _axis(targets, "targets"), _axis(exposures, "exposures")
    rows, columns = (axis if isinstance(axis, int) else len(axis) for axis in axes)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"A grid of {rows:,} × {columns:,} is past the limit of {MAX_CELLS:,} cells: "
            "ask for fewer targets or exposures."
        )
    if rows * columns * k > MAX_WEIGHTS:
        raise InputError(
            f"{rows * columns:,} cells of {k:,} assets are past the limit of {MAX_WEIGHTS:,} "
            "grid weights: ask for fewer targets or exposures."
        )
    return axes


def _axis(axis: Axis, name: str) -> int | np.ndarray:
    if isinstance(axis, str):
        if axis == "auto":
            return _AUTO
    elif isinstance(axis, int | np.integer):
        if axis > 0 and not isinstance(axis, bool):
            return int(axis)
    else:
        try:
            values = np.array(axis, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim == 1 and len(values) and np.isfinite(values).all():
            return values
    raise InputError(
        f"The {name} are {axis!r:.80}: give 'auto', a number of steps, or a list of finite "
        "monthly decimals."
    )
