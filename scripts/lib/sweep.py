"""Runs real programs on glibc and under the preload. Fails unless their output is the same."""

import argparse
import difflib
import gzip
import hashlib
import http.client
import os
import pwd
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

SOURCES = Path(__file__).resolve().parents[2] / "tests/programs/sources"

# Seconds. Only a hang gets near it.
TIMEOUT = 300

# MiB. A helper or a launcher holds less, so a summary with this peak is that of the program at work.
PEAK_MIN = 2

SUMMARY = re.compile("pacmalloc: (held|collections|quarantine) .*\n")

LOOPBACK = "127.0.0.1"


class Failure(Exception):
    pass


class Trial:
    """One run of a program, in a directory of its own. Its processes all write their errors to one file."""

    def __init__(self, directory: Path, variables: dict[str, str]) -> None:
        self.directory = directory
        self.variables = os.environ | {"LC_ALL": "C.UTF-8"} | variables
        self.errors = directory / "errors"
        self.identity: dict[str, Any] = {}
        shutil.copytree(SOURCES, directory, dirs_exist_ok=True)

    def give_up_root(self) -> None:
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self.directory, nobody.pw_uid, nobody.pw_gid)
            self.identity = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    @contextmanager
    def process(self, *command: object, **variables: str) -> Iterator["subprocess.Popen[str]"]:
        """The process must have ended well by the end of the block. Nothing in its group outlives that."""
        with self.errors.open("a") as errors, subprocess.Popen(
            [str(word) for word in command],
            env=self.variables | variables,
            cwd=self.directory,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            errors="backslashreplace",
            start_new_session=True,
            **self.identity,
        ) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode != 0:
            raise Failure(f"{command[0]} ended with status {process.returncode}")

    def run(self, *command: object, **variables: str) -> str:
        with self.process(*command, **variables) as process:
            return process.communicate(timeout=TIMEOUT)[0]

    @contextmanager
    def server(self, *command: object, ready: tuple[str, str], stop: int) -> Iterator["subprocess.Popen[str]"]:
        """Waits until the file ready[0] has the text ready[1], which shows that the port is this server's."""
        with self.process(*command) as process:
            file, deadline = self.directory / ready[0], time.monotonic() + TIMEOUT
            while not (file.exists() and ready[1] in file.read_text()):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise Failure(f"{command[0]} did not start")
                time.sleep(0.05)
            try:
                yield process
            finally:
                process.send_signal(stop)
                process.wait(TIMEOUT)


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def php(trial: Trial) -> str:
    """The second run puts PHP's own values on malloc too."""
    return trial.run("php", "work.php") + trial.run("php", "work.php", USE_ZEND_ALLOC="0")


def ruby(trial: Trial) -> str:
    return trial.run("ruby", "work.rb")


def python(trial: Trial) -> str:
    return trial.run("/usr/bin/python3", "work.py", PYTHONMALLOC="malloc")


def node(trial: Trial) -> str:
    return trial.run("node", "work.js")


def java(trial: Trial) -> str:
    return trial.run("java", "Work.java")


def postgresql(trial: Trial) -> str:
    trial.give_up_root()
    tools = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    port, password = free_port(), secrets.token_hex()
    (trial.directory / "password").write_text(password)
    trial.run(tools / "initdb", "--no-sync", "--username=sweep", "--auth=scram-sha-256", "--pwfile=password", "data")
    trial.errors.write_text(SUMMARY.sub("", trial.errors.read_text()))  # so that the proof is the server's own
    settings = [f"--listen_addresses={LOOPBACK}", f"--port={port}", "--unix_socket_directories=", "--fsync=off"]
    settings += ["--log_min_messages=fatal", "--log_line_prefix=", "--restart_after_crash=off", "--autovacuum=off"]

    def client(number: int) -> str:
        flags = ["-Xq", "-h", LOOPBACK, "-p", port, "-v", "ON_ERROR_STOP=1", "-v", f"client=client{number}"]
        return trial.run(tools / "psql", *flags, "-f", "work.sql", "postgres", "sweep", PGPASSWORD=password)

    ready = ("data/postmaster.pid", "ready")
    with trial.server(tools / "postgres", "-D", "data", *settings, ready=ready, stop=signal.SIGTERM):
        with ThreadPoolExecutor(3) as pool:
            return "".join(pool.map(client, range(3)))


def nginx(trial: Trial) -> str:
    trial.give_up_root()
    port = free_port()
    configuration = trial.directory / "nginx.conf"
    configuration.write_text(configuration.read_text().replace("PORT", str(port)))
    (trial.directory / "files").mkdir()
    for number in range(40):
        (trial.directory / f"files/{number}").write_text(" ".join(map(str, range(number**3 + 10))))

    def fetch(number: int) -> str:
        connection = http.client.HTTPConnection(LOOPBACK, port, timeout=TIMEOUT)
        headers = {"Accept-Encoding": "gzip", "Connection": "close"}
        connection.request("GET", f"/rewritten/{number % 40}", headers=headers)
        response = connection.getresponse()
        if response.status != 200:
            raise Failure(f"nginx answered with status {response.status}")
        return hashlib.sha1(gzip.decompress(response.read())).hexdigest() + "\n"

    binary = shutil.copy(shutil.which("nginx") or "nginx", trial.directory)  # not every user can read the checkout
    command = [binary, "-p", trial.directory, "-c", configuration]
    with trial.server(*command, ready=("pid", "\n"), stop=signal.SIGQUIT) as master, ThreadPoolExecutor(32) as pool:
        before = "".join(pool.map(fetch, range(400)))
        master.send_signal(signal.SIGHUP)  # the master builds its configuration anew, and forks new workers
        return before + "".join(pool.map(fetch, range(400)))


Program = Callable[[Trial], str]
PROGRAMS = {program.__name__: program for program in (php, ruby, python, node, java, postgresql, nginx)}


def observe(program: Program, library: Path | None, conf: str) -> tuple[list[str], list[float]]:
    """Returns all lines of output but pacmalloc's summaries, and the peak in MiB of each of those that has one."""
    with tempfile.TemporaryDirectory() as directory:
        # LD_PRELOAD cannot hold every path, and not every user can read the checkout.
        preload = str(shutil.copy(library, directory)) if library else ""
        trial = Trial(Path(directory), {"LD_PRELOAD": preload, "PACMALLOC_CONF": conf})
        try:
            output = program(trial)
        except (Failure, OSError, http.client.HTTPException, subprocess.TimeoutExpired) as error:
            errors = trial.errors.read_text() if trial.errors.exists() else ""
            raise Failure(f"on {'pacmalloc' if library else 'glibc'}, {error}\n{errors[-2000:]}") from error
        errors = trial.errors.read_text()
    peaks = [float(peak) for peak in re.findall(r"pacmalloc: held .*?\(peak ([\d.]+) MiB", errors)]
    return (output + SUMMARY.sub("", errors)).splitlines(), peaks


def compare(program: Program, library: Path) -> str:
    """Runs under the plain preload, and again with the summary that proves whose heap it was."""
    conf = os.environ.get("PACMALLOC_CONF", "")
    expected, _ = observe(program, None, "")
    for options in (conf, f"{conf},stats=1"):
        lines, peaks = observe(program, library, options)
        if lines != expected:
            difference = difflib.unified_diff(expected, lines, "glibc", "pacmalloc", lineterm="")
            raise Failure("the output differs\n" + "\n".join(list(difference)[:20]))
    if max(peaks, default=0) < PEAK_MIN:
        raise Failure(f"no process held {PEAK_MIN} MiB of pacmalloc's heap")
    return f"the same {len(expected)} lines; pacmalloc held up to {max(peaks)} MiB"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak programs", description=__doc__)
    parser.add_argument("--library", required=True, type=Path, help=argparse.SUPPRESS)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all: " + " ".join(PROGRAMS))
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(PROGRAMS):
        parser.error(f'unknown program "{name}"')
    os.umask(0o022)  # for the servers that run as nobody
    status = 0
    for name in arguments.names or PROGRAMS:
        try:
            verdict = compare(PROGRAMS[name], arguments.library)
        except Failure as failure:
            verdict, status = f"FAILED: {failure}", 1
        print(f"{name:12}{verdict}", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
