"""Every setting, its default and its rules. docs/settings.md explains them."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from skewbl.errors import MAX_CELLS, InputError
from skewbl.files.conventions import Conventions
from skewbl.settings import values as v


def _require(holds: object, message: str) -> None:
    if not holds:
        raise InputError(message)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, serialize_by_alias=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _blank_means_default(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = {field.alias or name for name, field in cls.model_fields.items()}
            return {k: value for k, value in given.items() if value is not None or k not in known}
        return given


class Files(Section):
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    percent: bool | None = None

    @property
    def conventions(self) -> Conventions:
        return Conventions(**self.model_dump(include=set(Conventions.__dataclass_fields__)))


class Prices(Files):
    source: Literal["yahoo", "file", "sample"] = "yahoo"
    tickers: v.Tickers | None = None
    path: v.FilePath | None = None
    values: Literal["prices", "returns", "log_returns"] = "prices"
    adjust: bool = True
    sheet: str | None = None
    column: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_path_means_a_file(cls, given: Any) -> Any:
        return {"source": "file", **given} if isinstance(given, dict) and "path" in given else given

    @model_validator(mode="after")
    def _fits_its_source(self) -> Self:
        _require(self.source != "yahoo" or self.tickers, "source: yahoo needs tickers: [...].")
        _require(self.source != "file" or self.path, "source: file needs a path.")
        _require(
            self.source == "file" or not (self.path or self.values != "prices"),
            f"path and values are for files, and the source is {self.source}: write source: file.",
        )
        _require(self.adjust or self.source != "sample", "The sample has adjusted prices only.")
        return self


class Window(Section):
    months: v.Months = 120
    min_months: int = Field(default=60, ge=6)

    @model_validator(mode="before")
    @classmethod
    def _a_short_window_asks_no_more(cls, given: Any) -> Any:
        months = str(given.get("months")) if isinstance(given, dict) else ""
        short = months.isdecimal() and 6 <= int(months) < 60
        return {"min_months": months, **given} if short else given

    @model_validator(mode="after")
    def _holds_its_minimum(self) -> Self:
        _require(
            isinstance(self.months, str) or self.min_months <= self.months,
            f"min_months ({self.min_months}) is more than months ({self.months}): lower it.",
        )
        return self


class Market(Section):
    weights: v.MarketWeights = "equal"
    risk_aversion: float = Field(default=2.5, gt=0)
    tau: float = Field(default=0.025, gt=0)
    risk_free: v.RateOrFile = 0.0


class ViewSettings(Section):
    long: v.Side
    short: v.Side | None = None
    expected_return: v.Rate = Field(alias="return")
    stdev: v.Rate | None = None
    confidence: v.Share | None = None
    start: v.Day | None = Field(default=None, alias="from")
    until: v.Day | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        _require(None in (self.stdev, self.confidence), "Give a stdev or a confidence, not both.")
        _require((self.stdev or 0) >= 0, "A stdev cannot be negative.")
        _require(0 <= (self.confidence or 0) <= 1, "A confidence lies between 0% and 100%.")
        _require(
            not (self.start and self.until and self.start > self.until),
            f"from ({self.start}) is after until ({self.until}): swap them.",
        )
        return self


class Model(Section):
    covariance: Literal["auto", "sample", "ledoit_wolf"] = "auto"
    estimator: Literal["anchored", "market", "mle"] = "anchored"
    anchor: float | None = Field(default=None, ge=0)
    conventions: Literal["consistent", "paper"] = "consistent"
    shape: dict[str, float] | None = None
    resamples: int = Field(default=999, ge=0, le=1_000_000)
    seed: int = Field(default=0, ge=0)


class Grid(Section):
    targets: v.Targets = "auto"
    exposures: v.Exposures = "auto"

    @model_validator(mode="after")
    def _is_within_the_limit(self) -> Self:
        rows, columns = (
            20 if isinstance(axis, str) else axis if isinstance(axis, int) else len(axis)
            for axis in (self.targets, self.exposures)
        )
        _require(
            rows * columns <= MAX_CELLS,
            f"{rows:,} × {columns:,} cells are past the limit of {MAX_CELLS:,} grid cells.",
        )
        return self


class Constraints(Section):
    bounds: v.Range | None = None
    assets: dict[str, v.Range] = {}
    groups: dict[str, v.Range] = {}
    leverage: v.Share | None = None
    turnover: v.Turnover | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        _require(
            self.leverage is None or self.leverage >= 1,
            "leverage is the sum of absolute weights, so it is at least 1 (long only).",
        )
        _require((self.turnover or 0) >= 0, "turnover cannot be negative.")
        return self


class Choose(Section):
    rule: Literal["utility", "min_cvar", "target"] = "utility"
    target: v.Rate | None = None
    exposure: v.Share | None = None
    level: v.Share = 0.95

    @model_validator(mode="after")
    def _fits_its_rule(self) -> Self:
        if self.rule == "utility":
            _require(self.target is None, "A target needs rule: min_cvar or rule: target.")
        else:
            _require(self.target is not None, f"rule: {self.rule} needs a target, as in 1%/month.")
        _require(self.exposure is None or self.rule == "target", "An exposure needs rule: target.")
        _require(0.5 <= self.level < 1, "level is at least 50% and under 100%, as in 95%.")
        return self


class Trading(Section):
    holdings: v.FilePath | None = None
    cost_bps: float = Field(default=0, ge=0, lt=10_000)
    min_trade: float = Field(default=0, ge=0)

    @property
    def cost(self) -> float:
        return self.cost_bps / 10_000


class Quality(Section):
    on_error: Literal["stop", "exclude"] = "stop"
    # Half of 100, so that pence read as pounds are caught whatever the price did meanwhile.
    max_jump: float = Field(default=50, gt=1)
    frozen_months: int = Field(default=6, ge=2)
    max_correlation: float = Field(default=0.99999, gt=0, le=1)
    extreme_return: v.Share = 0.5
    split_tolerance: v.Share = 0.04
    weight_tolerance: float = Field(default=1e-6, ge=0)


class Schedule(Section):
    cron: v.Cron = "0 6 1 * *"
    timezone: v.Zone = "America/New_York"


class Settings(Section):
    name: str = Field(default="portfolio", min_length=1, max_length=120)
    prices: Prices
    currency: str | None = Field(default=None, pattern="^[A-Z]{3}$")
    files: Files = Field(default_factory=Files)
    window: Window = Field(default_factory=Window)
    market: Market = Field(default_factory=Market)
    groups: dict[str, v.Tickers] = {}
    views: tuple[ViewSettings, ...] = ()
    model: Model = Field(default_factory=Model)
    grid: Grid = Field(default_factory=Grid)
    constraints: Constraints = Field(default_factory=Constraints)
    choose: Choose = Field(default_factory=Choose)
    trading: Trading = Field(default_factory=Trading)
    quality: Quality = Field(default_factory=Quality)
    schedule: Schedule = Field(default_factory=Schedule)

    @model_validator(mode="after")
    def _converts_yahoo_only(self) -> Self:
        _require(
            self.currency is None or self.prices.source == "yahoo",
            "currency converts Yahoo's prices only: convert the file, and remove the setting.",
        )
        return self

    def part(self, *sections: str) -> dict[str, Any]:
        """Some sections as plain data, or all of them: what a manifest and a stage's key hold."""
        return self.model_dump(mode="json", include=set(sections) or None)
