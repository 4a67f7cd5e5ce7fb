"""Keep compiled sweeps between runs. JAX reads these variables when it is first imported."""

import os

import platformdirs


def keep_cache() -> None:
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = platformdirs.user_cache_path("jaxarch") / "compiled"
    # JAX makes the folder on its first write, and would warn at every write to a read-only home.
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    if os.path.isdir(nearest) and os.access(nearest, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


def skip_cache() -> None:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
