"""The M × N grid, and each model's chosen portfolio."""

import datetime as dt
import math
from functools import partial

import pandas as pd

from skewbl.allocation.choice import choose
from skewbl.allocation.grid import solve_both
from skewbl.errors import InputError, listing
from skewbl.model.distribution import SkewNormal
from skewbl.settings.schema import Settings
from skewbl.settings.universe import limits_of
from tasks.posterior import Beliefs, risk_free
from tasks.stage import Outputs, Result, Run, stage
from tasks.tables import by_ticker, column, predictives


def _limits_key(settings: Settings) -> object:
    members = {name: sorted(settings.groups[name]) for name in settings.constraints.groups}
    return [settings.part("constraints"), members, settings.model.conventions]


@stage("grid")
def solve_grids(run: Run, posteriors: Outputs, market: Outputs) -> Outputs:
    """The classical frontier, and the skew model's grid of target return and skew exposure."""
    settings = run.settings

    def work() -> Result:
        laws = predictives(posteriors["posterior"], posteriors["posterior_scale"])
        grid = solve_both(
            laws["bl"],
            laws["skew_bl"],
            settings.grid.targets,
            settings.grid.exposures,
            limits=limits_of(settings),
            conventions=settings.model.conventions,
            risk_free=risk_free(market),
        )
        tables = {"grid": grid.cells, "grid_weights": grid.weights}
        if grid.funds is not None:
            tables["funds"] = grid.funds.rename_axis(index="ticker").reset_index()
        failures = int((grid.cells["status"] == "solver_failure").sum())
        failed = [f"The solver failed on {failures} cells of the grid: they are left empty."]
        return Result(tables, grid.notes, failed * bool(failures))

    parents = posteriors.only("posterior", "posterior_scale") + market.only("rate")
    return run.compute("grid", parents, [settings.part("grid"), _limits_key(settings)], work)


@stage("weights")
def choose_weights(
    run: Run,
    fits: Outputs,
    market: Outputs,
    posteriors: Outputs,
    held: Outputs | None,
    month: dt.date,
    *,
    nearest: bool,
) -> Outputs:
    """Each model's portfolio, solved exactly, and how far each view moved the skew model's."""
    settings, beliefs = run.settings, Beliefs(run.settings, fits, market, month)
    rule = settings.choose
    solve = partial(
        choose,
        rule=rule.rule,
        limits=limits_of(settings),
        risk_aversion=settings.market.risk_aversion,
        target=rule.target,
        exposure=rule.exposure,
        level=rule.level,
        conventions=settings.model.conventions,
        cost=settings.trading.cost,
    )

    def work() -> Result:
        laws = predictives(posteriors["posterior"], posteriors["posterior_scale"])
        weights, figures, limits = [], [], []
        told = _idle_limits(settings, laws["bl"].mean.index, is_held=bool(held) or nearest)
        for model, law in laws.items():
            before = column(held["held"], "weight", model=model) if held else None
            try:
                # The paper's target is skew_bl's location, which bl's mean need not attain.
                beside = model == "bl" and settings.model.conventions == "paper"
                choice = solve(law, held=before, nearest=nearest or beside)
            except InputError as error:
                raise InputError(f"No {model} portfolio as of {month}. {error}") from None
            weights.append(by_ticker(model=model, weight=choice.weights))
            limits.append(choice.limits.breaches(choice.weights, before).assign(model=model))
            figures.append(_figures(model, laws, choice.weights, settings, risk_free(market)))
            told += [f"{model}: {note}" for note in choice.notes]
        # The loop ends on skew_bl, whose weights are the ones traded.
        others = (
            solve(beliefs.skewed(beliefs.posterior.without(i)), held=before, nearest=True).weights
            for i in range(len(beliefs.views))
        )
        moved = [(other - choice.weights).abs().sum() / 2 for other in others]
        tables = {
            "weights": pd.concat(weights)[["model", "ticker", "weight"]],
            "portfolio": pd.DataFrame(figures),
            "limits": pd.concat(limits),
            "views": beliefs.posterior.views.assign(weight_moved=pd.array(moved, "float64")),
        }
        return Result(tables, warnings=told)

    parents = beliefs.parents + posteriors.only("posterior", "posterior_scale")
    parents += held.only("held") if held else []
    given = [beliefs.given, _limits_key(settings), settings.part("choose"), settings.trading.cost]
    return run.compute("weights", parents, [given, nearest], work)


def _idle_limits(settings: Settings, universe: pd.Index, *, is_held: bool) -> list[str]:
    given, told = settings.constraints, []
    if given.turnover is not None and not is_held:
        told.append("The turnover limit does nothing without trading.holdings.")
    floors = [ticker for ticker, (lower, _) in given.assets.items() if (lower or 0) > 0]
    if absent := [ticker for ticker in floors if ticker not in universe]:
        told.append(f"Not in this month's universe, so held under its floor: {listing(absent)}.")
    return told


def _figures(
    model: str, laws: dict[str, SkewNormal], weights: pd.Series, settings: Settings, rate: float
) -> dict[str, object]:
    """A portfolio under its own model; and under the skew model, where both compare fairly."""
    own, skewed = laws[model].portfolio(weights), laws["skew_bl"].portfolio(weights)
    located = settings.model.conventions == "paper"
    return {
        "model": model,
        "target": weights @ laws[model].location if located else own.mean,
        "exposure": weights @ laws["skew_bl"].skew_loading,
        "expected_return": own.mean,
        "volatility": own.volatility,
        "skewness": own.skewness,
        "shape": own.shape,
        "var_95": own.value_at_risk(0.95),
        "cvar_95": own.cvar(0.95),
        "sharpe": (own.mean - rate) / own.volatility if own.volatility else math.nan,
        "skewness_under_skew": skewed.skewness,
        "cvar_95_under_skew": skewed.cvar(0.95),
    }
