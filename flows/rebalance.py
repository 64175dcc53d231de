"""The monthly flow."""

from typing import Annotated

from prefect import flow
from pydantic import Field

from flows import deployed
from flows.chain import run_once
from flows.ui import publish, publish_refusal
from skewbl.errors import QualityError
from skewbl.market.sample import SAMPLE_END
from skewbl.units import last_month
from tasks.ingestion import as_of_month

AsOf = Annotated[
    str | None,
    Field(description="YYYY-MM or a date. Empty: the month that ended before the scheduled time."),
]


@flow(name="rebalance", persist_result=False)
def rebalance(
    config: deployed.Config = None,
    as_of: AsOf = None,
    store: deployed.StoreUrl = None,
    folder: deployed.Folder = None,
) -> str:
    """One month's rebalance: prices, quality gate, fits, posteriors, grid, weights and trades."""
    with deployed.watched_run(config, store, folder) as run:
        settings, flow_run = run.settings, deployed.this_flow_run()
        month = last_month(as_of) or deployed.due_month(settings)
        by_hand = not flow_run.auto_scheduled and deployed.CATCH_UP not in flow_run.tags
        if not as_of and by_hand and settings.prices.source == "sample" and month:
            # The sample is there to be tried, so the Run button works on it though it is old.
            month = min(month, SAMPLE_END)
        try:
            manifest = run_once(run, month, scheduled=not as_of)
        except QualityError:
            publish_refusal(run)
            raise
        finally:
            if month := as_of_month(run.stages[0]) if run.stages else month:
                deployed.rename(f"{settings.name} {month:%Y-%m}")
        publish(run.store, manifest)
        return manifest.id
