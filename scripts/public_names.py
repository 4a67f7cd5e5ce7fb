"""The public names, for the API reference and for the test that each is documented."""

import jaxarch
from jaxarch.data.findings import Finding
from jaxarch.dynamics.forecast import Forecast
from jaxarch.dynamics.spillover_table import SpilloverTable
from jaxarch.dynamics.spillovers import Response, Spillovers
from jaxarch.evaluation.criteria import DIC
from jaxarch.evaluation.placebo_result import Placebo
from jaxarch.evaluation.residual_checks import ResidualChecks
from jaxarch.evaluation.scores import Backtest
from jaxarch.fitted import Scenario
from jaxarch.model.simulate import Simulation
from jaxarch.posterior.diagnostics import Problem
from jaxarch.selection.comparison import Selection
from jaxarch.selection.side_by_side import Comparison
from jaxarch.selection.through_time import Rolling

RESULTS = (
    *(Backtest, Comparison, DIC, Finding, Forecast, Placebo, Problem),
    *(ResidualChecks, Response, Rolling, Scenario, Selection, Simulation, Spillovers, SpilloverTable),
)


def by_heading() -> dict[str, dict[str, object]]:
    top = {name: getattr(jaxarch, name) for name in jaxarch.__all__ if name != "__version__"}
    named = {"Functions and classes": top, "Results": {result.__name__: result for result in RESULTS}}
    for module in ("weights", "datasets", "plots"):
        members = top[module].__all__
        named[module.title()] = {f"{module}.{name}": getattr(top[module], name) for name in members}
    return named
