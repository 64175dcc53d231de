"""What a set of views does to a normal prior of the mean."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from skewbl.errors import InputError, listing
from skewbl.model.labels import Array
from skewbl.model.views import View

_SURPRISING = 3.0
# A view with less than this share of its variance unexplained by the others repeats them.
_REPEATED = 1e-12


@dataclass(eq=False)
class Evidence:
    """Views P·m = v with noise Ω_v, on a prior m ~ N(π, T).

    The posterior is N(π + shift, T − gain′gain). Only PTP′ + Ω_v is factorised, never Ω_v, so
    certain views need no case of their own.
    """

    views: tuple[View, ...]
    pick: Array  # P
    prior: Array  # Pπ
    reach: Array  # PT
    shift: Array = field(init=False)
    gain: Array = field(init=False)

    @classmethod
    def of(
        cls,
        views: tuple[View, ...],
        market: Mapping[Hashable, float],
        prior_mean: Array,
        prior_cov: Array,
    ) -> Self:
        pick = np.array([view.pick(market) for view in views]).reshape(len(views), len(market))
        return cls(views, pick, pick @ prior_mean, pick @ prior_cov)

    def __post_init__(self) -> None:
        spread = self.reach @ self.pick.T
        self._prior_variance = np.diag(spread)
        self._stated = np.array([view.expected_return for view in self.views], dtype=float)
        self._noise = np.array(
            [view.variance(v) for view, v in zip(self.views, self._prior_variance, strict=True)]
        )
        self.shift, self.gain = np.zeros(self.pick.shape[1]), self.reach[:0]
        used = np.flatnonzero(np.isfinite(self._noise))
        if not used.size:
            return
        total = spread[np.ix_(used, used)] + np.diag(self._noise[used])
        size = np.sqrt(np.diag(total))
        # Pivoting leaves for last the certain views that follow from others.
        root, order, rank, _ = dpstrf(total / np.outer(size, size), tol=_REPEATED, lower=True)
        order = order - 1
        root, used = np.tril(root)[:, :rank] * size[order, None], used[order]
        gap = (self._stated - self.prior)[used]
        news = solve_triangular(root[:rank], gap[:rank], lower=True)
        for i in range(rank, len(used)):
            if abs(gap[i] - root[i] @ news) > 1e-9:
                mix = solve_triangular(root[:rank], root[i], lower=True, trans="T")
                self._refuse([used[i], *used[:rank][np.abs(mix) > 1e-6]])
        self.gain = solve_triangular(root[:rank], self.reach[used[:rank]], lower=True)
        self.shift = news @ self.gain

    def _refuse(self, involved: list[int]) -> None:
        names = [f"'{self.views[i].label}' ({self._stated[i]:.4%}/month)" for i in sorted(involved)]
        raise InputError(
            f"These views are certain and contradict each other: {listing(names)}. "
            "Drop one, or give it a stdev or a confidence below 100%."
        )

    def without(self, i: int) -> Self:
        keep = np.delete(np.arange(len(self.views)), i)
        views = tuple(self.views[j] for j in keep)
        return type(self)(views, self.pick[keep], self.prior[keep], self.reach[keep])

    def table(self) -> pd.DataFrame:
        # The yardstick is the prior's doubt alone. With the view's own added, a yearly figure
        # typed as monthly would hide behind a stdev typed the same way.
        prior_stdev = np.sqrt(self._prior_variance)
        return pd.DataFrame(
            {
                "view": pd.Series([view.label for view in self.views], dtype=str),
                "view_return": self._stated,
                "stdev": np.sqrt(self._noise),
                "prior": self.prior,
                "prior_stdev": prior_stdev,
                "surprise": (self._stated - self.prior) / prior_stdev,
                "posterior": self.prior + self.pick @ self.shift,
            }
        )

    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"The view '{row.view}' of {row.view_return:.2%}/month is {abs(row.surprise):.1f} "
            f"standard deviations from the prior's {row.prior:.2%}/month. "
            "Is it a yearly figure typed as monthly?"
            for row in self.table().itertuples()
            if abs(row.surprise) > _SURPRISING
        )
