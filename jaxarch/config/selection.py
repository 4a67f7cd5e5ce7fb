"""The tables of `jaxarch select` and `jaxarch replicate`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxarch.config.section import Count, Positive, Section

Estimate = Annotated[list[float], Field(min_length=3, max_length=3)]
"""The median, then the ends of the 95% interval."""


def _listed(value: Any) -> Any:
    return [] if value == "none" else [value] if isinstance(value, str) else value


class SelectSection(Section):
    """Keyword arguments of `jaxarch.select_factors`."""

    factors: Annotated[list[Count], Field(min_length=1)] = [0, 1, 2, 3, 4]  # noqa: RUF012 (pydantic copies it)
    shrinkage: Annotated[list[Literal["lasso", "lasso-as-printed"]], BeforeValidator(_listed)] = ["lasso"]  # noqa: RUF012
    q_max: Positive | None = None
    kind: Literal["marginal", "paper"] = "marginal"


class Published(Section):
    """One model's row in the paper's tables."""

    periods: Positive | None = None
    factors: Count
    lasso: bool = False
    rho: Estimate
    gamma: Estimate
    delta: Estimate
    beta: Estimate
    dic: float


class ReplicateSection(Section):
    periods: Annotated[list[Positive], Field(min_length=1)] | None = None
    """Given for the simulation study: the length of each panel to draw."""

    panel_seed: Count | None = None
    published: list[Published] = []  # noqa: RUF012
