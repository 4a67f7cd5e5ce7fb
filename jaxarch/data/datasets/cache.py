"""Finding a data file: in the user's folder, in the cache, or by download."""

import os
import tempfile
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path

import pandas as pd
import platformdirs

from jaxarch.errors import InputError


def load(
    name: str, *, parse: Callable[[Path], pd.DataFrame], download: Callable[[Path], None], origin: str
) -> pd.DataFrame:
    """The parsed file `name`. A download enters the cache only whole, and only once it has parsed."""
    folder = os.environ.get("JAXARCH_DATA")
    cached = platformdirs.user_cache_path("jaxarch") / name
    for path in [Path(folder).expanduser() / name, cached] if folder else [cached]:
        if path.exists():
            try:
                return parse(path)
            except (OSError, ValueError, LookupError) as error:
                raise InputError(
                    f"{path} is not the file expected from {origin}: {error}. Replace it, or delete it to "
                    "have it downloaded."
                ) from error
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
            partial = Path(scratch) / name
            download(partial)
            table = parse(partial)
            partial.replace(cached)
    except (OSError, HTTPException, ValueError, LookupError) as error:
        searched = f"It is not in {folder} (JAXARCH_DATA). " if folder else ""
        raise InputError(
            f"Could not download {name} from {origin}: {error}. {searched}If this machine is offline, put "
            f"the file in a folder and name that folder in the environment variable JAXARCH_DATA, or copy it "
            f"to {cached}. `jaxarch.datasets.income()` needs no download."
        ) from error
    return table
