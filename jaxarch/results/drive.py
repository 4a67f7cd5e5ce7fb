"""Take a model to a `Fit`: run chunks toward a goal, with progress, checkpoints and Ctrl-C between them."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from jaxarch.data.notes import warn
from jaxarch.errors import ConvergenceWarning, InputError
from jaxarch.model import checks
from jaxarch.model.spec import Model
from jaxarch.results.diagnostics import warn_about
from jaxarch.results.fit import Fit
from jaxarch.results.goal import Goal, choose, positive
from jaxarch.sampling import memory, placement
from jaxarch.sampling.interrupts import deferred_interrupt
from jaxarch.sampling.progress import Bar, progress_bar
from jaxarch.sampling.run import Run, Settings
from jaxarch.sampling.runner import Runner

if TYPE_CHECKING:
    from jaxarch.results.checkpoint import Checkpoint


@dataclass(frozen=True)
class Options:
    """The choices that leave the draws as they are."""

    progress: bool
    device: str | None
    checkpoint: str | os.PathLike | None
    checkpoint_every: float

    def __post_init__(self) -> None:
        checks.one_of("progress", self.progress, (True, False))
        placement.local_devices(checks.one_of("device", self.device, placement.DEVICES))
        positive("checkpoint_every", self.checkpoint_every)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f'checkpoint must be a path, such as "run.nc", not {self.checkpoint!r}.')


def further(fit: Fit, draws: int | None, target_ess: float | None, max_draws: int | None) -> Goal:
    """The goal of `fit.extend`."""
    if fit._later_rows:
        raise InputError("This fit carries later rows. Extend the original fit, and then update that.")
    if draws is None and target_ess is None:
        raise InputError("Say how far to extend: give draws, or target_ess.")
    return choose(fit.model, fit._run.settings, draws, target_ess, max_draws, fit.draws)


def sample(model: Model, settings: Settings, goal: Goal, options: Options, run: Run | None = None) -> Fit:
    """Go on from `run` or the checkpoint, whichever is further, or else start; then warn of any problem."""
    checkpoint = None
    if options.checkpoint is not None:
        from jaxarch.results.checkpoint import Checkpoint

        checkpoint = Checkpoint(options.checkpoint, options.checkpoint_every, model)
        run = max(filter(None, [run, checkpoint.read(settings)]), key=lambda r: r.sweeps, default=None)
    if _draws(run) > goal.most:
        raise InputError(
            f"The checkpoint {options.checkpoint} has {_draws(run):,} draws a chain, more than the "
            f"{goal.most:,} asked for. Open it with `jaxarch.load`, ask for more, or name another file."
        )
    if run and _finished(model, goal, run):
        run = replace(run, interrupted=False)
        if checkpoint:
            checkpoint.write(run)
    else:
        memory.require_room(model, settings, goal.most, options.device)
        with progress_bar(options.progress, settings.warmup, model.panel.notes) as bar:
            run = _advance(Runner(model, settings, options.device, run), model, goal, bar, checkpoint)
    if not _draws(run):
        raise KeyboardInterrupt
    fit = Fit(model, run)
    if goal.target_ess and not run.interrupted and (shortfall := goal.shortfall(model, run)):
        fact = f"The target was not reached in {goal.most:,} draws a chain: {shortfall}."
        warn(fact, "Raise `max_draws`, or call `fit.extend(target_ess=...)`.", ConvergenceWarning)
    warn_about(fit)
    return fit


def _advance(runner: Runner, model: Model, goal: Goal, bar: Bar, checkpoint: "Checkpoint | None") -> Run:
    warmup, status = runner.settings.warmup, None
    with deferred_interrupt() as interrupt:
        for stop in goal.stops(runner.sweeps - warmup):
            stopping = False
            bar.show(runner.sweeps, stop, status)
            for sweeps in runner.chunks(stop):
                bar.show(sweeps, stop, status)
                # Clocks and signals differ between processes, and all must take the same path.
                wishes = np.array([[interrupt.is_set(), bool(checkpoint and checkpoint.due())]])
                stopping, due = placement.gather(wishes).any(axis=0)
                if stopping:
                    break
                if checkpoint and due:
                    checkpoint.write(runner.result(interrupted=True))
            run = runner.result()
            if stopping or stop == goal.most or not (status := goal.shortfall(model, run)):
                break
        run = replace(run, interrupted=bool(stopping) and not _finished(model, goal, run))
        if checkpoint:
            checkpoint.write(run)
    return run


def _draws(run: Run | None) -> int:
    return run.draws["rho"].shape[1] if run else 0


def _finished(model: Model, goal: Goal, run: Run) -> bool:
    done = _draws(run)
    return done == next(goal.stops(done)) and (done == goal.most or goal.shortfall(model, run) is None)
