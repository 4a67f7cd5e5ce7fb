"""How often `Rolling.change` rejects at 5%, where nothing changes and where a lagged effect starts half-way.

Run `python -m scripts.change_study [PANELS]`. Panels have 16 units, and 500 periods on each side.
"""

import sys
import warnings
from functools import partial

import pandas as pd

import jaxarch
from jaxarch.data.typeset import to_markdown
from jaxarch.evaluation.change import change
from jaxarch.evaluation.windows import Windows
from jaxarch.running import runner
from jaxarch.running.run import Settings
from tests.sending import switched_on
from tests.worlds import world

SHAPE, HALF, OPTIONS = (4, 4), 500, {"preset": "spillover"}
WORLDS = {"0 to 0.3": partial(switched_on, 0.3, shape=SHAPE, periods=HALF)} | {
    name: partial(world, name, shape=SHAPE, periods=2 * HALF - 1)
    for name in ("garch", "jumps", "common", "regional", "market")
}


def tested(returns, weights):
    """As `rolling(...).change(HALF)`, without the windows' own fits."""
    source = Windows(jaxarch.Model(returns, weights, **OPTIONS), OPTIONS, [slice(HALF)])
    table = change(source, partial(runner.sample, settings=Settings("laplace"), draws=250), HALF, None)
    p_values = table["p_value"].to_dict() | {"any": table.attrs["p_value"]}
    return {name: int(p < 0.05) for name, p in p_values.items()} | {"change": table.loc["network", "change"]}


def main(panels=200):
    warnings.simplefilter("ignore", jaxarch.errors.JaxarchWarning)
    rows = {}
    for name, make in WORLDS.items():
        found = pd.DataFrame([tested(*make(seed=seed)[:2]) for seed in range(panels)])
        sizes = found.pop("change")
        rows[name] = found.sum().to_dict() | {"network's change": f"{sizes.mean():.2f} ± {sizes.std():.2f}"}
        print(name, rows[name], file=sys.stderr)
    print(f"Rejections in {panels} panels\n\n{to_markdown(pd.DataFrame(rows).T)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
