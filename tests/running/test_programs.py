"""Compiled programs are shared by nearby shapes, and kept between processes."""

import gc
import os
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxarch
from jaxarch.running import compiler, programs
from tests.running import job


def test_six_fits_of_150_to_160_rows_compile_at_most_twice(monkeypatch):
    compiled, compile_one = [], compiler.compiled
    monkeypatch.setattr(compiler, "compiled", lambda *inputs: compiled.append(1) or compile_one(*inputs))
    panel = jaxarch.simulate(jaxarch.weights.lattice(2, 3), 160, factors=0)
    for holes, rows in enumerate(range(150, 161, 2), start=1):
        returns = panel.returns.iloc[:rows].copy()
        returns.iloc[10 : 10 + holes, : 1 + holes // 2] = np.nan
        fit = job.run(SimpleNamespace(returns=returns, weights=panel.weights, exog=None), warmup=5, draws=10)
        assert fit.log_volatility().shape == (rows - 1, 6)
        assert fit._run.paths["imputed"].shape[2] == returns.isna().sum().sum()
        assert fit._run.state["indicators"].shape[1] == rows - 1
    assert len(compiled) == 2, "one start and one sweep"


@pytest.fixture
def as_a_new_process(monkeypatch, tmp_path):
    """Runs a small program with nothing held in memory and no folder of the user's. Gives its traces."""
    monkeypatch.setattr(programs.platformdirs, "user_cache_path", lambda name: tmp_path)
    before = {name: jax.config.values[name] for name in (programs._FOLDER, "jax_enable_compilation_cache")}
    programs._point_jax_at(None)

    def run(size=3):
        monkeypatch.setattr(programs, "_held", {})
        traces, values = [], np.arange(size, dtype=np.float32)

        def double(values):
            traces.append(jax.config.values[programs._FOLDER])
            return 2 * values

        with programs.compiling() as pool:
            found = programs.program("double", double, (values,), jax.devices()[0], pool)
        np.testing.assert_array_equal(found(values), 2 * values)
        return traces

    yield run
    jax.config.update("jax_enable_compilation_cache", before["jax_enable_compilation_cache"])
    programs._point_jax_at(before[programs._FOLDER])


def test_a_later_process_traces_nothing_and_jax_keeps_its_settings(as_a_new_process, tmp_path):
    settings = dict(jax.config.values)
    assert as_a_new_process() == [str(tmp_path / "compiled")]
    assert not as_a_new_process()
    assert jax.config.values == settings


def test_loading_a_cached_program_prints_nothing_and_garbage_is_collected_again(as_a_new_process, capfd):
    setting = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[setting]
    jax.config.update(setting, 0)
    try:
        as_a_new_process(size=5)
        jax.clear_caches()
        assert not as_a_new_process(size=5)
    finally:
        jax.config.update(setting, before)
    assert not capfd.readouterr().err
    assert gc.isenabled()


def test_other_shapes_other_code_and_a_damaged_file_are_traced_again(as_a_new_process, tmp_path, monkeypatch):
    as_a_new_process()
    (path,) = tmp_path.glob("compiled/jaxarch-*")
    path.write_bytes(path.read_bytes()[:-9])
    assert as_a_new_process()
    assert as_a_new_process(size=4)
    monkeypatch.setattr(programs, "_code", lambda: "a later release")
    assert as_a_new_process()


def test_the_users_folder_is_used(as_a_new_process, tmp_path):
    programs._point_jax_at(str(tmp_path / "mine"))
    as_a_new_process()
    assert os.listdir(tmp_path) == ["mine"]
    assert list(tmp_path.glob("mine/jaxarch-*"))


def test_switched_off_it_writes_nothing(as_a_new_process, tmp_path):
    jax.config.update("jax_enable_compilation_cache", False)
    assert as_a_new_process() == as_a_new_process() == [None]
    assert not os.listdir(tmp_path)


def test_a_folder_that_cannot_be_made_is_done_without(as_a_new_process, tmp_path):
    (tmp_path / "compiled").write_text("a file in the way")
    assert as_a_new_process() == [None]
