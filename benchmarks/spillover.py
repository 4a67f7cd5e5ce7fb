"""The Laplace fit of `preset="spillover"` from a cold process, with and without senders."""

import sys
import time

from measure import isolated, print_heading, print_row, report

PANELS = ("dow", "sp500")
MODELS: dict[str, dict] = {
    "forecast": {"preset": "forecast"},
    "spillover": {"preset": "spillover"},
    "senders": {"preset": "spillover", "senders": True},
}


def measure(panel: str, model: str) -> None:
    from cases import DATA, dow_returns

    import jaxarch

    if panel == "dow":
        returns = dow_returns(None)
    else:
        prices = jaxarch.read_panel(DATA / "sp500_daily_prices.csv.gz")
        returns = jaxarch.prepare(prices, prices=True, min_returns=50)
    weights, began = jaxarch.weights.from_returns(returns, k=4), time.perf_counter()
    fit = jaxarch.fit(returns, weights, sampler="laplace", **MODELS[model])
    fit.channels()
    report(seconds=time.perf_counter() - began, shape=returns.shape[::-1], **fit.timing)


def main() -> None:
    print_heading("Units x rows", "Model", "Fit and channels, s", "x forecast", "Compiling", "Peak GB")
    for panel in sys.argv[1:] or PANELS:
        runs = {model: isolated(__file__, panel, model) for model in MODELS}
        for model, got in runs.items():
            print_row(
                *("{} x {:,}".format(*got["shape"]), model, f"{got['seconds']:.1f}"),
                f"{got['seconds'] / runs['forecast']['seconds']:.1f}",
                *(f"{got['compile']:.1f}", f"{got['memory']:.2f}"),
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(*sys.argv[2:])
    else:
        main()
