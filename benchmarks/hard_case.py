"""Default fits of a posterior with two modes: weekly Dow stocks, two factors, no intercept."""

import argparse

from cases import CASES
from measure import print_heading, print_row

import jaxarch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = CASES["stocks-paper"]()
    print_heading("Seed", "Draws a chain", "Sampling s", "R-hat", "ESS", "Median ρ", "2.5% of ρ")
    for seed in range(parser.parse_args().seeds):
        fit = jaxarch.fit(**arguments, seed=seed, progress=False)
        table = fit.summary(cells=False)
        print_row(
            *(seed, f"{fit.draws:,}", f"{fit.timing['sampling']:.1f}"),
            *(f"{table['r_hat'].max():.4f}", f"{table['ess_bulk'].min():,.0f}"),
            *(f"{value:.3f}" for value in table.loc["rho", ["median", "2.5%"]]),
        )


if __name__ == "__main__":
    main()
