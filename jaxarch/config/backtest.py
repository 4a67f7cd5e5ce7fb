"""The table of `jaxarch backtest`."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from jaxarch.config.section import Positive, Section


class BacktestSection(Section):
    """Keyword arguments of `jaxarch.backtest`."""

    test: int | float | str | datetime.date | datetime.datetime = 0.3
    refit: Positive | None = None
    expanding: bool = False
    exog_known: bool | None = None
    level: Annotated[float, Field(gt=0, lt=0.5)] = 0.05
    rivals: list[Literal["garch", "log-arch", "ewma"]] = ["garch", "log-arch", "ewma"]  # noqa: RUF012
