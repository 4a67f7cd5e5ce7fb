"""The table of the senders' strengths, and who stands out among them."""

import numpy as np
import pandas as pd

from jaxarch.data.notes import listing
from jaxarch.errors import InputError
from jaxarch.model.senders import SENDERS
from jaxarch.model.spec import Model
from jaxarch.posterior.bands import BAND, band
from jaxarch.posterior.summary import flagged
from jaxarch.running.run import Run

_LEVEL = 0.95
_UNCONTROLLED = (
    " Without exposures, a shared volatility that some units feel more also gives senders: confirm them with "
    '`preset="spillover"`.'
)


def senders(model: Model, run: Run) -> pd.DataFrame:
    if not model.senders:
        raise InputError(
            "This model gives every unit the same strength as a source. Fit with `senders=True`."
        )
    units = model.panel.returns.columns
    draws = run.draws[SENDERS].reshape(-1, len(units)).astype(float)
    order = np.argsort(-np.median(draws, axis=0), kind="stable")
    sides = _beyond_simultaneous_band(draws)[order]
    stronger, weaker = list(units[order][sides > 0]), list(units[order][sides < 0][::-1])
    table = pd.DataFrame(band(draws, _LEVEL).T, units, list(BAND))
    doubt = _UNCONTROLLED * bool((stronger or weaker) and not model.exposures)
    table = flagged(table, model, None, _conclusion(stronger, weaker, len(units)) + doubt)
    table.attrs |= {"stronger": stronger, "weaker": weaker}
    return table


def _beyond_simultaneous_band(draws: np.ndarray) -> np.ndarray:
    """Each unit's sign, or zero if a band that holds all the units at once includes zero.

    The band is the sup-t one of Montiel Olea and Plagborg-Møller (2019).
    """
    centre, spread = np.median(draws, axis=0), draws.std(axis=0)
    critical = np.quantile(np.max(np.abs(draws - centre) / spread, axis=1), _LEVEL)
    return np.sign(centre) * (np.abs(centre) > critical * spread)


def _conclusion(stronger: list, weaker: list, units: int) -> str:
    allowing = f"Allowing for the {units:,} units tested"
    if not (stronger or weaker):
        return f"{allowing}, nobody stands out as a sender, whatever a single interval suggests."
    found = [
        f"{word}: {listing(named, 10)}" for word, named in (("more", stronger), ("less", weaker)) if named
    ]
    return f"{allowing}, these send {'; and these '.join(found)}.".replace(":", " than the average unit:", 1)
