"""Everything that a program can be written against, a line each.

`python -m tests.surface > tests/released_surface.txt` records it when a release is made.
"""

import dataclasses
import inspect
import warnings
from typing import get_args

import typer
from pydantic import BaseModel

import jaxarch
from jaxarch.cli import app
from jaxarch.config.schema import Config
from scripts.public_names import RESULTS
from tests.invented import invented_fit

MODULES = ("weights", "datasets", "plots")


def _arguments(name, function):
    yield name
    for position, each in enumerate(p for p in inspect.signature(function).parameters.values()):
        if each.name != "self":
            by_position = each.kind == each.POSITIONAL_OR_KEYWORD
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield (
                f"{name}({position}: {each.name}{default})"
                if by_position
                else f"{name}({each.name}{default})"
            )


def _members(value):
    kind = type(value)
    for name in dir(value):
        if not name.startswith("_") and not hasattr(float if isinstance(value, float) else object, name):
            member = getattr(kind, name, None)
            label = f"{kind.__name__}.{name}"
            yield from _arguments(label, member) if inspect.isfunction(member) else [label]


def _declared(kind):
    """A class's own members, for results that are slow to make."""
    for name in {*vars(kind), *inspect.get_annotations(kind)}:
        if not name.startswith("_"):
            member, label = getattr(kind, name, None), f"{kind.__name__}.{name}"
            yield from _arguments(label, member) if inspect.isfunction(member) else [label]


def _is_error(value):
    return isinstance(value, type) and issubclass(value, Exception) and value.__name__[0] != "_"


def _results():
    """One of each kind of object that the functions return."""
    fit, panel = invented_fit(), jaxarch.simulate(jaxarch.weights.lattice(2, 2), 30, beta=(), factors=0)
    short = {"factors": 0, "draws": 8, "warmup": 8, "chains": 1, "progress": False}
    return [
        *(fit, fit.dic(), fit.forecast(1, 0.5), fit.residual_checks(), panel),
        *(fit.spillovers(), fit.spillovers().response(0), invented_fit(draws=8).diagnostics()[0]),
        jaxarch.select_factors(panel.returns, panel.weights, **short | {"factors": [0]}),
        jaxarch.backtest(panel.returns, panel.weights, test=3, rivals=[], **short),
    ]


def _keys(prefix, annotation):
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"config {prefix}{name}"
            yield from _keys(f"{prefix}{name}.", field.annotation)
    for part in get_args(annotation):
        yield from _keys(prefix, part)


def surface():
    lines = [f"errors.{name}" for name, each in vars(jaxarch.errors).items() if _is_error(each)]
    lines += [f"State.{name}" for name in jaxarch.State._fields]
    lines += [f"Dataset.{field.name}" for field in dataclasses.fields(jaxarch.datasets.Dataset)]
    named = {name: getattr(jaxarch, name) for name in jaxarch.__all__}
    for module in MODULES:
        named |= {f"{module}.{name}": getattr(named[module], name) for name in named[module].__all__}
    for name, value in named.items():
        described = inspect.isfunction(value) or name in ("Model", "Prior")
        lines += _arguments(name, value) if described else [name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lines += [line for value in _results() for line in _members(value)]
    lines += [line for kind in RESULTS for line in _declared(kind)]
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        spellings = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        lines += [" ".join(filter(None, ["jaxarch", name, flag])) for flag in ["", *spellings]]
    return sorted({*lines, *_keys("", Config)})


if __name__ == "__main__":
    print("\n".join(surface()))
