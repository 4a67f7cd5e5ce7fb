"""What the benchmarks share: a fresh process for each measurement, diagnostics, and tables."""

import json
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np

_NUISANCE = ("level", "intercept", "intercept_sd", "nu")


def isolated(script: str, *arguments: object, cache: str | None = None) -> dict[str, Any]:
    """Run `script --one ARGUMENTS` with that `cache` folder or none; its report, and its wall time."""
    setting = {"JAX_COMPILATION_CACHE_DIR": cache} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    # The peer gets the wide vectors that `fit` asks for.
    flags = f"--xla_cpu_prefer_vector_width=512 {os.environ.get('XLA_FLAGS', '')}"
    # An installed package has its bytecode, so a clone should not compile its source in every process.
    environment = os.environ | setting | {"XLA_FLAGS": flags, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-W", "ignore", script, "--one", *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return {**json.loads(done.stdout.splitlines()[-1]), "wall": time.perf_counter() - began}


def peak_memory() -> int:
    """The most bytes that this process has had in physical memory."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def report(**figures: Any) -> None:
    """Hand figures back to `isolated`, with the peak memory of the process and of its accelerator."""
    figures |= {"memory": peak_memory() / 1e9, "device_memory": 0, "device": "cpu"}
    if jax := sys.modules.get("jax"):
        device = jax.devices()[0]
        figures["device_memory"] = (device.memory_stats() or {}).get("peak_bytes_in_use", 0) / 1e9
        figures["device"] = device.device_kind
    print(json.dumps(figures, default=float))


def worst(draws: dict[str, np.ndarray]) -> dict[str, float]:
    """The smallest bulk and tail ESS and the largest R-hat of the terms' coefficients.

    The figures are ArviZ's, from the code that `fit` uses, so that no sampler pays for importing ArviZ.
    """
    from jaxarch.running import mixing

    columns = [np.asarray(draws[name], dtype=float) for name in draws if name not in _NUISANCE]
    stacked = np.concatenate([column.reshape(*column.shape[:2], -1) for column in columns], axis=-1)
    table = mixing.table({str(j): stacked[..., j] for j in range(stacked.shape[-1])})
    return {
        "ess": table["ess_bulk"].min(),
        "tail_ess": table["ess_tail"].min(),
        "r_hat": table["r_hat"].max(),
    }


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def print_heading(*columns: str) -> None:
    print(
        f"{cores()} cores ({platform.machine()}), Python {platform.python_version()}, JAX {version('jax')}\n"
    )
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
