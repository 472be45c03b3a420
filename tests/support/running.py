"""Where things are built, and how the tests run programs."""

import os
import shutil
import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
IS_COVERAGE = "TEST_COVERAGE" in os.environ
BUILD = CHECKOUT / os.environ.get("TEST_BUILD", "build-coverage" if IS_COVERAGE else "build-test")
CLANG_BUILD = CHECKOUT / "build-clang"
PROGRAMS = BUILD / "tests"
LIBRARY = BUILD / "libpacmalloc.so"
ARCHIVE = BUILD / "libpacmalloc.a"
COMMAND = BUILD / "pacmalloc"
LIBGC = BUILD / "shim/libgc/libgc.so.1"

ON_OUR_LIBGC = {"LD_LIBRARY_PATH": str(LIBGC.parent)}

MEMCHECK = ["valgrind", "-q", "--error-exitcode=99", "--soname-synonyms=somalloc=nouserintercepts"]

# Seconds. Only a hang gets near it.
TIMEOUT = 240

STATS_LINE = "pacmalloc: held "
SUMMARY_LINES = (STATS_LINE, "pacmalloc: collections ", "pacmalloc: quarantine ", "pacmalloc: type ")


def copy_project(destination):
    """All that is needed to build, install and package."""
    for name in ("src", "shim", "scripts", "packaging", "docs"):
        shutil.copytree(CHECKOUT / name, destination / name)
    for name in ("meson.build", "meson_options.txt", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, destination)
    return destination


def environment(preload=(), conf=None, **variables):
    """The loader finds each preloaded library by name, as LD_PRELOAD cannot hold a path with a space."""
    result = {key: value for key, value in os.environ.items() if key not in ("LD_PRELOAD", "PACMALLOC_CONF")}
    if preload:
        result["LD_PRELOAD"] = ":".join(path.name for path in preload)
        result["LD_LIBRARY_PATH"] = ":".join(str(path.parent) for path in preload)
    if conf:
        result["PACMALLOC_CONF"] = conf
    return result | variables


def run(*command, preload=(), conf=None, env=None, input="", status=0, **options):
    """Runs a command, and requires that exit status unless it is None."""
    result = subprocess.run(
        [str(word) for word in command],
        env=environment(preload, conf, **(env or {})),
        input=input,
        capture_output=True,
        text=True,
        errors="backslashreplace",
        timeout=TIMEOUT,
        **options,
    )
    assert status in (None, result.returncode), f"status {result.returncode}\n{result.stdout[-4000:]}\n{result.stderr}"
    return result


def run_preloaded(*command, **options):
    return run(*command, preload=[LIBRARY], **options)


def run_and_prove(*command, conf="", **options):
    """Runs a command, and requires pacmalloc's summary to be all that is on its standard error."""
    result = run(*command, conf=f"stats=1,{conf}", **options)
    lines = result.stderr.splitlines()
    assert lines and all(line.startswith(SUMMARY_LINES) for line in lines), result.stderr
    return result
