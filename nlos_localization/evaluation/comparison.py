"""Runs several filters on one input, each in a process of its own: not even a crash loses the others."""

from __future__ import annotations

import multiprocessing
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, cast

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.evaluation.recorder import Run, record, time_span
from nlos_localization.evaluation.warning_log import WarningLog, filter_failure
from nlos_localization.io.replay import replay
from nlos_localization.io.source import RecordedSource
from nlos_localization.measurements import Measurement

TICK = 1000  # measurements


class Outcome(NamedTuple):
    run: Run
    speed: float
    input_notes: list[str]
    input_faults: list[str]  # those of the notes that the user should act on
    problems: list[str]


class Comparison:
    """Exhaust `ticks()`, then read `results`: by the filter's name, its outcome or why it failed."""

    def __init__(self, source: RecordedSource, names: Sequence[str], jobs: int) -> None:
        self._source, self._names, self._jobs = source, names, jobs
        self.results: dict[str, Outcome | str] = {}

    def ticks(self) -> Iterator[None]:
        """Do the work, yielding once for each TICK measurements that a filter has taken."""
        context = _context()
        waiting = list(self._names)
        running: dict[Any, tuple[str, Any]] = {}
        try:
            while waiting or running:
                while waiting and len(running) < self._jobs:
                    name, (receiver, sender) = waiting.pop(0), context.Pipe(duplex=False)
                    process = context.Process(target=_work, args=(self._source, name, sender))
                    process.start()
                    sender.close()
                    running[receiver] = name, process
                for ready in cast(list[Connection], wait(list(running))):
                    name, process = running[ready]
                    try:
                        if (message := ready.recv()) is not None:
                            self.results[name] = message
                        yield None
                    except (EOFError, OSError):
                        process.join()
                        ready.close()
                        self.results.setdefault(name, f"its process ended with exit code {process.exitcode}")
                        del running[ready]
        finally:
            for _, process in running.values():
                process.terminate()
                process.join()


def _context() -> Any:
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver, resource_tracker

    forkserver.set_forkserver_preload([__name__])  # importing takes longer than a short run
    resource_tracker.ensure_running()  # before the mask is set, as starting it clears the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # inherited: Ctrl-C must not break that import
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return multiprocessing.get_context("forkserver")


def _work(source: RecordedSource, name: str, parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process

    def measurements() -> Iterator[Measurement]:
        for count, measurement in enumerate(source.measurements(), 1):
            if count % TICK == 0:
                parent.send(None)
            yield measurement

    try:
        localizer = source.localizer(filter=name)
        started = time.thread_time()
        log = WarningLog(localizer)
        run = record(replay(localizer, log.watch(measurements())))
        run = replace(run, warnings=log.finish())
        if failure := filter_failure(localizer):
            raise InputError(failure)
        if not len(run.track.t):
            raise InputError("it gave no pose" + "".join(f". {each.message}" for each in localizer.problems_seen()[:1]))
        speed = float(np.ptp(time_span([run]))) / max(time.thread_time() - started, 1e-6)
        problems = [f"{problem.message} [{problem.code}]" for problem in localizer.problems_seen()]
        parent.send(Outcome(run, speed, source.notes, source.faults, problems))
    except BrokenPipeError:
        pass  # the parent is gone
    except Exception as error:
        parent.send(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
