import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which belong to their providers and are not part of the project."""
    folder = Path(os.environ.get("JAXARCH_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "hpi_at_state.csv").exists():
        pytest.skip("the real data sets are absent: set JAXARCH_DATA to the folder that holds them")
    return folder
