"""Runs real programs on glibc and under the preload. Fails unless their output is the same.

With --collect, they run under gc=collect, and again with very frequent collections and reclaimed blocks poisoned."""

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
import zlib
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

COLLECTING = ("gc=collect,stats=1", "gc=collect,gc_overhead=1,checks=full,stats=1")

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


def imagemagick(trial: Trial) -> str:
    """Text brings in fontconfig and FreeType. The output is a signature of each image's pixels."""
    drawing = ["-size", "640x400", "gradient:navy-gold", "-font", "DejaVu-Sans", "-pointsize", 40]
    for line in range(8):
        drawing += ["-annotate", f"{line}x0+20+{50 + 45 * line}", f"Line {line} of the sweep"]
    effects = ["(", "+clone", "-swirl", 90, "-blur", "0x2", ")", "(", "+clone", "-resize", "250%", "-colors", 32, ")"]
    trial.run("convert", *drawing, *effects, "image.png")
    return trial.run("identify", "-format", "%f %wx%h %#\n", *(f"image-{number}.png" for number in range(3)))


def libreoffice(trial: Trial) -> str:
    """Lays a document out with real fonts, and gives its text, and a hash of where each page puts its glyphs."""
    rows = "".join(f"<tr><td>{number}<td><b>{number**3}</b><td><i>{number:b}</i>" for number in range(300))
    (trial.directory / "page.html").write_text(f"<html><body><h1>Cubes</h1><table border=1>{rows}</table>")
    office = ["soffice", f"-env:UserInstallation={trial.directory.as_uri()}/profile", "--headless", "--convert-to"]
    for kind, source in (("odt:writer8", "page.html"), ("txt:Text", "page.odt"), ("pdf", "page.odt")):
        trial.run(*office, kind, source, HOME=str(trial.directory))
    streams = re.findall(rb"FlateDecode>>\nstream\n(.*?)\nendstream", (trial.directory / "page.pdf").read_bytes(), re.S)
    pages = [hashlib.sha1(page).hexdigest() for page in map(zlib.decompress, streams) if b" Tf" in page]
    if not pages:
        raise Failure("soffice laid out no page")
    return (trial.directory / "page.txt").read_text() + "\n".join(pages)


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
PROGRAMS = {
    program.__name__: program
    for program in (php, ruby, python, node, java, imagemagick, libreoffice, postgresql, nginx)
}
COLLECTED = ["php", "ruby", "java", "imagemagick", "libreoffice"]


def observe(program: Program, library: Path | None, conf: str) -> tuple[list[str], str]:
    """Returns all lines of output but pacmalloc's summaries, and all that went to standard error."""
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
    return (output + SUMMARY.sub("", errors)).splitlines(), errors


def require_same(program: Program, library: Path, conf: str, expected: list[str]) -> str:
    """Returns what went to standard error."""
    lines, errors = observe(program, library, conf)
    if lines != expected:
        difference = difflib.unified_diff(expected, lines, "glibc", f"pacmalloc {conf}", lineterm="")
        raise Failure("the output differs\n" + "\n".join(list(difference)[:20]))
    return errors


def compare(program: Program, library: Path) -> str:
    """Runs under the plain preload, and again with the summary that proves whose heap it was."""
    conf = os.environ.get("PACMALLOC_CONF", "")
    expected, _ = observe(program, None, "")
    require_same(program, library, conf, expected)
    errors = require_same(program, library, f"{conf},stats=1", expected)
    peak = max(map(float, re.findall(r"pacmalloc: held .*?\(peak ([\d.]+) MiB", errors)), default=0)
    if peak < PEAK_MIN:
        raise Failure(f"no process held {PEAK_MIN} MiB of pacmalloc's heap")
    return f"the same {len(expected)} lines; pacmalloc held up to {peak} MiB"


def compare_collected(program: Program, library: Path) -> str:
    """A refusal prints a line, and so is a difference. The summaries prove that there were collections."""
    conf = os.environ.get("PACMALLOC_CONF", "")
    expected, _ = observe(program, None, "")
    counts = []
    for options in COLLECTING:
        errors = require_same(program, library, f"{options},{conf}", expected)
        counts.append(sum(map(int, re.findall(r"pacmalloc: collections (\d+)", errors))))
    if counts[-1] == 0:
        raise Failure("no process was collected")
    return f"the same {len(expected)} lines, through {counts[0]} and {counts[-1]} collections"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak programs", description=__doc__)
    parser.add_argument("--library", required=True, type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--collect", action="store_true", help="collect; by default, " + " ".join(COLLECTED))
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all: " + " ".join(PROGRAMS))
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(PROGRAMS):
        parser.error(f'unknown program "{name}"')
    os.umask(0o022)  # for the servers that run as nobody
    status = 0
    for name in arguments.names or (COLLECTED if arguments.collect else PROGRAMS):
        try:
            verdict = (compare_collected if arguments.collect else compare)(PROGRAMS[name], arguments.library)
        except Failure as failure:
            verdict, status = f"FAILED: {failure}", 1
        print(f"{name:12}{verdict}", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
