import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def make_returns():
    """Seeded returns of stocks that fall together, drawn without the code under test."""

    def make(months=120, assets=5, seed=0, skew=-0.08):
        rng = np.random.default_rng(seed)
        beta = rng.uniform(0.6, 1.4, assets)
        market = skew * (np.abs(rng.standard_normal(months)) - 0.8) + rng.normal(0, 0.015, months)
        own = rng.normal(0.008, rng.uniform(0.02, 0.05, assets), (months, assets))
        return pd.DataFrame(
            np.outer(market, beta) + own,
            index=pd.date_range("1990-01-31", periods=months, freq="ME") if months < 999 else None,
            columns=[f"S{i}" for i in range(assets)],
        )

    return make


@pytest.fixture
def returns(make_returns):
    return make_returns()


@pytest.fixture(scope="session")
def paper_returns(real_data):
    return pd.read_csv(real_data / "paper_returns.csv", index_col=0)
