"""Seconds from a new process to ESS ≥ 1,000 and R-hat ≤ 1.01, with imports, loading and compiling."""

import argparse
import sys
import tempfile
from collections import defaultdict
from itertools import product
from statistics import median

from measure import isolated, print_heading, print_row, report, worst

TARGET_ESS = 1000
NUTS_WARMUP = 300


def race(case: str, sampler: str, seed: int) -> None:
    from cases import CASES

    import jaxarch

    arguments = CASES[case]()
    if sampler == "paper":
        return report(**jaxarch.fit(**arguments, sampler=sampler, warmup=0, draws=4, progress=False).timing)
    if sampler == "blocked":
        fit = jaxarch.fit(**arguments, draws=500, target_ess=TARGET_ESS, seed=seed, progress=False)
        return report(**fit.timing, draws=fit.draws)

    import jax
    from nuts import Nuts

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    peer = Nuts(jaxarch.Model(**arguments), NUTS_WARMUP, seed)
    reached = worst(peer.draw(250))
    while reached["ess"] < TARGET_ESS or reached["r_hat"] > 1.01:
        reached = worst(peer.draw(100))
    return report(**peer.timing, draws=peer.white.shape[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default="housing")
    parser.add_argument("--repeats", type=int, default=3, help="seeds 0, 1, ...; the table holds medians")
    options = parser.parse_args()
    phases = ("wall", "compile", "warmup", "sampling")
    print_heading(
        "Case",
        "Sampler",
        "Cache",
        "Total s",
        "Compile s",
        "Warm-up s",
        "Sampling s",
        "x faster than cold NUTS",
    )
    for case in options.cases.split(","):
        runs = defaultdict(list)
        for seed, sampler in product(range(options.repeats), ("nuts", "blocked")):
            with tempfile.TemporaryDirectory() as folder:
                for cache in ("empty", "warm"):
                    runs[sampler, cache].append(isolated(__file__, case, sampler, seed, cache=folder))
        # The least that an empty cache could cost, were the starting values free. The samplers share them.
        for seed in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder:
                isolated(__file__, case, "paper", seed, cache=folder)
                runs["blocked", "start only"].append(isolated(__file__, case, "blocked", seed, cache=folder))
        peer = median(got["wall"] for got in runs["nuts", "empty"])
        for kind, results in runs.items():
            seconds = [median(got[phase] for got in results) for phase in phases]
            print_row(case, *kind, *(f"{value:.1f}" for value in seconds), f"{peer / seconds[0]:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        race(*sys.argv[2:4], int(sys.argv[4]))
    else:
        main()
