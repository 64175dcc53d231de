"""The one chain of stages. A run, a backfilled month and a replay all go through it.

prices → returns → quality gate → fits → likelihood-ratio test
                                    ↓
         views, market weights → posteriors → M × N grid, weights → trades → report
"""

import datetime as dt
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from skewbl.errors import QualityError
from storage.manifest import Manifest
from storage.runs import new_id, previous_run
from tasks.allocation import choose_weights, solve_grids
from tasks.estimation import assess_skew, fit, weigh_market
from tasks.ingestion import as_of_month, ingest
from tasks.posterior import form_posteriors
from tasks.quality import admit, compute_returns, inspect_weights, screen
from tasks.reporting import report
from tasks.stage import Outputs, Run
from tasks.trading import plan_orders, value_holdings


class Data(NamedTuple):
    """The whole history, read and screened once."""

    inputs: Outputs
    history: Outputs
    findings: Outputs


class Estimates(NamedTuple):
    """All of a month that does not depend on what is held."""

    sample: Outputs
    market: Outputs
    fits: Outputs
    posteriors: Outputs


def prepare(run: Run, inputs: Outputs, since: dt.date) -> Data:
    history = compute_returns(run, inputs)
    return Data(inputs, history, screen(run, inputs, history, since))


def estimate(run: Run, data: Data, month: dt.date) -> Estimates:
    sample = admit(run, data.history, data.findings, month)
    market = weigh_market(run, data.inputs, sample, month)
    fits = fit(run, sample, market)
    assess_skew(run, sample, fits)
    posteriors = form_posteriors(run, fits, market, month)
    solve_grids(run, posteriors, market)
    return Estimates(sample, market, fits, posteriors)


def rebalance_month(
    run: Run, data: Data, month: dt.date, held: Outputs | None = None, *, nearest: bool = False
) -> None:
    """`held` and `nearest` are a backfill's: drifted weights, and leave to move a target."""
    sample, market, fits, posteriors = estimate(run, data, month)
    has_holdings = "holdings" in data.inputs.artifacts
    if has_holdings:
        held = value_holdings(run, data.inputs, sample, month)
    chosen = choose_weights(run, fits, market, posteriors, held, month, nearest=nearest)
    inspect_weights(run, sample, chosen, month)
    if held and has_holdings:
        plan_orders(run, data.inputs, held, chosen)


def one_thread() -> threadpool_limits:
    """One BLAS thread: workers do not fight for cores, and sums round alike in every process."""
    return threadpool_limits(1)


def run_once(run: Run, as_of: dt.date | None = None, *, scheduled: bool = False) -> Manifest:
    """One rebalance, stored with its report. A refusal by the gate is stored too."""
    inputs = ingest(run, as_of, scheduled=scheduled)
    month = as_of_month(inputs)
    try:
        with one_thread():
            rebalance_month(run, prepare(run, inputs, month), month)
    except QualityError as error:
        refused = run.finish(new_id(), "run", month, "refused", error=str(error))
        address = report(run, refused)
        raise QualityError(
            f"{error}\n  All findings: skewbl show quality --run {refused.id}\n  Report: {address}"
        ) from None
    previous = previous_run(run.store, run.settings.name, month)
    manifest = run.finish(new_id(), "run", month, previous=previous)
    report(run, manifest, *run.stages[3:])
    return manifest
