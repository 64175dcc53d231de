"""Month-end returns, and the gate before and after the model."""

import datetime as dt

import pandas as pd

from expectations import gate
from expectations.weights import screen_weights, weight_checks
from skewbl.errors import QualityError
from skewbl.market.months import month_ends
from skewbl.market.universe import estimation_window
from tasks.stage import Outputs, Result, Run, stage


@stage("returns")
def compute_returns(run: Run, inputs: Outputs) -> Outputs:
    """Month-end prices and log-returns of the whole history."""
    values = run.settings.prices.values
    return run.compute(
        "returns",
        inputs.only("source"),
        values,
        lambda: Result({"history": month_ends(inputs["source"], values)}),
    )


@stage("expectations")
def screen(run: Run, inputs: Outputs, history: Outputs, since: dt.date) -> Outputs:
    """Run the Great Expectations suites for prices and returns."""
    settings = run.settings
    return run.compute(
        "expectations",
        inputs.only("source") + history.only("history"),
        [since, settings.part("quality", "window")],
        lambda: Result(
            {"findings": gate.screen(inputs["source"], history["history"], since, settings)}
        ),
    )


@stage("quality gate")
def admit(run: Run, history: Outputs, findings: Outputs, month: dt.date) -> Outputs:
    """Stop on bad data; otherwise hand on the month's universe and window."""
    settings = run.settings

    def work() -> Result:
        verdict = gate.judge(findings["findings"], history["history"], month, settings)
        if gate.refusal(verdict.quality):
            return Result({"quality": verdict.quality}, warnings=verdict.warnings)
        rows, notes, warnings = estimation_window(
            history["history"], month, settings.window.months, verdict.universe
        )
        rows = rows.sort_values(["date", "ticker"])
        tables = {
            "quality": verdict.quality,
            "prices": rows[["date", "ticker", "price"]],
            "returns": rows[["date", "ticker", "log_return"]].dropna(),
        }
        return Result(tables, notes, verdict.warnings + warnings)

    parents = history.only("history") + findings.only("findings")
    given = [month, settings.part("quality", "window")]
    return _enforced(run.compute("quality gate", parents, given, work))


@stage("weights gate")
def inspect_weights(run: Run, sample: Outputs, chosen: Outputs, month: dt.date) -> Outputs:
    """Stop on final weights that break their limits, and complete the `quality` artifact."""
    limits = run.settings.quality

    def work() -> Result:
        found = screen_weights(chosen["limits"], month, limits).to_dict("records")
        rows = gate.quality_table([f | {"action": "stop"} for f in found], weight_checks(limits))
        return Result({"quality": pd.concat([sample["quality"], rows], ignore_index=True)})

    parents = sample.only("quality") + chosen.only("limits")
    return _enforced(run.compute("weights gate", parents, [month, limits.weight_tolerance], work))


def _enforced(outputs: Outputs) -> Outputs:
    if message := gate.refusal(outputs["quality"]):
        raise QualityError(message)
    return outputs
