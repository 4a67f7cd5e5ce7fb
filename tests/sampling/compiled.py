"""Compiling is most of these tests' time, so programs that run briefly get the cheapest optimisation."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np


@cache
def _options():
    light = {"xla_backend_optimization_level": 1}
    lighter = light | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.sin, compiler_options=lighter)(0.0)
    except jax.errors.JaxRuntimeError:  # not every XLA has the second option
        return light
    return lighter


def quick_jit(function):
    return jax.jit(function, compiler_options=_options())


def in_current_precision(tree):
    def cast(leaf):
        leaf = np.asarray(leaf)
        return leaf.astype(jnp.result_type(float)) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(cast, tree)
