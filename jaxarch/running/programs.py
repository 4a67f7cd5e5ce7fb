"""Compiled programs, kept within a process and between processes.

JAX's own cache saves the compiling but not the tracing, which is a third of the wait. So the traced program
is kept too, by `jax.export`, under a digest of all that it depends on.
"""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.export
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from jaxarch.running import compiler
from jaxarch.scratch import scratch

# Each takes some 30 MB.
_MOST_HELD = 16
_FOLDER = "jax_compilation_cache_dir"
_held: dict[tuple[str, Any], "Program"] = {}
_setting_up = threading.RLock()


class Program:
    """A compiled function of pytrees, for one device and one set of shapes."""

    def __init__(self, compiled: Future) -> None:
        self._compiled = compiled

    def __call__(self, *inputs: Any) -> Any:
        return self._compiled.result()(*jax.tree.leaves(inputs))

    @property
    def working_memory(self) -> int:
        """The bytes that a call takes beside its inputs; zero where XLA does not say."""
        sizes = self._compiled.result().memory_analysis()
        return sizes.temp_size_in_bytes + sizes.output_size_in_bytes if sizes else 0

    @property
    def failed(self) -> bool:
        return self._compiled.done() and self._compiled.exception() is not None


def program(
    name: str, function: Callable, inputs: tuple, device: Any, pool: Executor, brief: bool = False
) -> Program:
    """Trace here and compile in the `pool`. `name` must tell apart functions that differ."""
    leaves, tree = jax.tree.flatten(inputs)
    there, precision = compiler.only_on(device), jax.numpy.result_type(float).name
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    key = hashlib.sha256(
        repr((_code(), name, tree, shapes, precision, brief, compiler.platform(device))).encode()
    ).hexdigest()
    found = _held.pop((key, device), None)
    if found is None or found.failed:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
        if place := _folder():
            flat = jax.jit(_traced(flat, shapes, device, place / f"jaxarch-{key}").call)
        lowered = flat.lower(*(shape.update(sharding=there) for shape in shapes))
        found = Program(pool.submit(compiler.compiled, lowered, precision, device.platform, brief))
    _held[key, device] = found
    while len(_held) > _MOST_HELD:
        del _held[next(iter(_held))]
    return found


@contextmanager
def compiling() -> Iterator[Executor]:
    """The pool for `program`. Tracing holds the interpreter and compiling does not, so the two overlap."""
    with (
        _setting_up,
        _cache_lent(),
        compiler.no_false_alarm(),
        compiler.no_collection(),
        ThreadPoolExecutor() as pool,
    ):
        yield pool


@contextmanager
def _cache_lent() -> Iterator[None]:
    """Lend JAX a folder for its cache, unless the user has given it one."""
    if (before := jax.config.values[_FOLDER]) or not (place := _folder()):
        yield
        return
    _point_jax_at(str(place))
    try:
        yield
    finally:
        _point_jax_at(before)


def _point_jax_at(folder: str | None) -> None:
    jax.config.update(_FOLDER, folder)
    compilation_cache.reset_cache()


def _folder() -> Path | None:
    """None if the cache is switched off, remote or read-only."""
    stated = jax.config.values[_FOLDER]
    if not jax.config.values["jax_enable_compilation_cache"] or "://" in (stated or ""):
        return None
    place = Path(stated or platformdirs.user_cache_path("jaxarch") / "compiled")
    with suppress(OSError):
        place.mkdir(parents=True, exist_ok=True)
    return place if os.path.isdir(place) and os.access(place, os.W_OK) else None


def _traced(function: Any, shapes: list, device: Any, path: Path) -> jax.export.Exported:
    """The file starts with a checksum, so that a damaged one is traced again rather than run."""
    size = hashlib.sha256().digest_size
    with suppress(OSError):
        content = path.read_bytes()
        if content[:size] == hashlib.sha256(content[size:]).digest():
            return jax.export.deserialize(bytearray(content[size:]))
    serialized = jax.export.export(function, platforms=[compiler.platform(device)])(*shapes).serialize()
    with suppress(OSError), scratch(path.parent, f".{path.name}.", ".partial") as temporary:
        temporary.write_bytes(hashlib.sha256(serialized).digest() + serialized)
        temporary.replace(path)
    # Read back, so that JAX's cache meets the very program that the next process will show it.
    return jax.export.deserialize(serialized)


@cache
def _code() -> str:
    """A digest of the sampler's source and of the libraries that trace it."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(" ".join(map(version, ("jax", "jaxlib", "optax", "numpy"))).encode())
    for folder in ("model", "sampling", "running"):
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
