"""Runs one command on one allocator, and measures it."""

import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from race.allocators import Allocator, BenchError, RunFailed
from race.turns import Process, Turnstile, run_straight_through

TIME = "time s"
PEAK_RSS = "peak RSS MiB"
FAULTS = "page faults"

LEAKS_FOUND = 23

Figures = dict[str, float]
Client = Callable[[Process], str]

FIGURE_LINE = re.compile(r"^figure: (.*) = (.*)\n", re.MULTILINE)
BINDING_LINE = re.compile(r"binding file (.*) \[0\] to (.*) \[0\]: normal symbol `malloc'")

# Settings that the caller's shell may hold for one allocator or another.
TUNING_VARIABLE = re.compile(r"LD_PRELOAD|GLIBC_TUNABLES|(PAC|MI|TC)?MALLOC_.*")


@dataclass
class Run:
    figures: Figures
    output: str  # which must not depend on the allocator


def providers_of_malloc(log: str) -> set[Path]:
    """An executable that takes the address of malloc stands in for it, and passes calls on."""
    bindings = BINDING_LINE.findall(log)
    passing_on = {user for user, target in bindings if user != target and ".so" not in Path(user).name}
    return {Path(target).resolve() for _, target in bindings if target not in passing_on}


@dataclass(frozen=True)
class Launcher:
    allocator: Allocator
    programs: Path
    verifies: bool  # slows the start, so it is for the warm-up
    time_limit: float  # seconds, for each command
    turnstile: Turnstile | None = None  # without one, the command runs straight through
    expected_status: int = 0

    def run(
        self,
        command: Sequence[object],
        variables: Mapping[str, str] = {},
        also_preload: str = "",
        client: Client | None = None,
    ) -> Run:
        """A `client` drives a server until it exits, and gives the output in its place."""
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            settings = {**variables, **dict(self.allocator.tuning)}
            if not self.allocator.tool:
                settings["LD_PRELOAD"] = f"{self.allocator.library} {also_preload}"
            if self.allocator.options:
                settings["PACMALLOC_CONF"] = self.allocator.options
            if self.verifies:
                settings |= {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": f"{scratch}/bindings"}
            # Through GNU time, because a peak RSS includes the parent's up to exec, and Python's is large.
            words = ["/usr/bin/time", "-q", "-o", "usage", "-f", "%M %R %F", "env"]
            words += [f"{key}={value}" for key, value in settings.items()]
            words += [*self.allocator.tool, *map(str, command)]
            seconds, output = self._execute(words, scratch, client)
            if self.verifies:
                self._verify(scratch)
            kibibytes, minor, major = map(int, (scratch / "usage").read_text().split())
        figures = {TIME: seconds, PEAK_RSS: kibibytes / 1024, FAULTS: minor + major}
        figures |= {figure: float(value) for figure, value in FIGURE_LINE.findall(output)}
        return Run(figures, FIGURE_LINE.sub("", output))

    def _execute(self, words: list[str], scratch: Path, client: Client | None) -> tuple[float, str]:
        environment = {key: value for key, value in os.environ.items() if not TUNING_VARIABLE.fullmatch(key)}
        processes: list[Process] = []
        answers: list[Future[str]] = []

        def start() -> Process:
            with open(scratch / "output", "w") as output, open(scratch / "errors", "w") as errors:
                process = subprocess.Popen(
                    words,
                    cwd=scratch,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    process_group=0,
                )
            processes.append(process)
            answers.extend([pool.submit(client, process)] if client else [])
            return process

        try:
            with ThreadPoolExecutor() as pool:
                seconds = (self.turnstile.run if self.turnstile else run_straight_through)(start, self.time_limit)
        finally:
            statuses = [process.wait() for process in processes]
        if (status := statuses[0]) not in (0, LEAKS_FOUND if self.allocator.tool else self.expected_status):
            raise RunFailed(f"exit status {status}: {(scratch / 'errors').read_text(errors='replace')[-1000:]}")
        return seconds, answers[0].result() if answers else (scratch / "output").read_text()

    def _verify(self, scratch: Path) -> None:
        logs = [path.read_text(errors="replace") for path in scratch.glob("bindings.*")]
        providers = set().union(*map(providers_of_malloc, logs))
        if providers != {self.allocator.library.resolve()}:
            raise BenchError(f"malloc came from {', '.join(sorted(map(str, providers))) or 'no shared library'}")
