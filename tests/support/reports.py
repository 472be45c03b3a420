"""Runs the command, and reads its JSON."""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.running import COMMAND, environment, run

AS_ROOT = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
LEAKED = 23
OPTIMISED = ("-g", "-O2", "-fomit-frame-pointer", "-fno-optimize-sibling-calls")


def report_on(action, *words, **options):
    """The result of the run, with the whole JSON as `report` and its first process as `process`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.json"
        result = run(COMMAND, action, "--json", path, *words, **options)
        result.report = json.loads(path.read_text())
    result.process = next(iter(result.report["processes"]), None)
    return result


def leaks_of(*command, flags=(), status=LEAKED, **options):
    return report_on("leaks", *flags, "--", *command, status=status, **options)


def total(ranking):
    return ranking["bytes"], ranking["blocks"]


def functions(stack):
    return [frame["function"] for frame in stack["frames"]]


def stack_from(ranking, function):
    (stack,) = [stack for stack in ranking["stacks"] if functions(stack)[:1] == [function]]
    return stack


class Daemon:
    """A run of sources/daemon.c."""

    def __init__(self, process):
        self.process = process
        self.pid = int(process.stdout.readline())

    def tell(self, order):
        print(order, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()


@contextmanager
def started(*command, env=None, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), env=env or environment(), **pipes, **options) as process:
        try:
            yield Daemon(process)
        finally:
            process.kill()
