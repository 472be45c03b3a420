"""Runs CPython's tests and stress-ng on glibc and on pacmalloc. Fails if any test passes only on glibc."""

import argparse
import os
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ElementTree
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# None of these uses the network.
CPYTHON_SUITES = """
    threading thread threading_local threadedtempfile queue subprocess fork1 wait3 wait4 os posix mmap ctypes resource
    list tuple dict set deque array bytes unicode memoryview collections ordered_dict heapq bisect itertools long
    weakref gc re json pickle struct decimal zlib bz2 lzma hashlib xml_etree_c tracemalloc
""".split()

STRESS_NG_RUNS = {
    "stress-ng-small": "--malloc-bytes 1k --malloc-pthreads 4",
    "stress-ng-medium": "--malloc-bytes 64k --malloc-max 4096 --malloc-pthreads 4 --malloc-touch",
    "stress-ng-large": "--malloc-bytes 16m --malloc-max 64 --malloc-pthreads 2",
}

# Seconds. Only a hang gets near it.
TIMEOUT = 1800

Results = dict[str, bool]  # whether each test passed; a skipped one is absent


def succeeds(command: list[str], library: str, directory: str) -> bool:
    # Python's own allocator would keep most calls from reaching malloc.
    environment = os.environ | {"LD_PRELOAD": library, "PYTHONMALLOC": "malloc"}
    quiet = subprocess.DEVNULL
    try:
        process = subprocess.run(
            command, env=environment, cwd=directory, stdin=quiet, stdout=quiet, stderr=quiet, timeout=TIMEOUT
        )
    except subprocess.TimeoutExpired:
        return False
    return process.returncode == 0


def read_report(report: Path) -> Results:
    results: Results = {}
    for case in ElementTree.parse(report).iter("testcase"):
        outcomes = {child.tag for child in case}
        if "skipped" not in outcomes:
            results[case.get("name", "")] = not outcomes & {"failure", "error"}
    return results


def run_suite(suite: str, library: str) -> Results:
    with tempfile.TemporaryDirectory() as directory:
        report = Path(directory, "report.xml")
        if suite in STRESS_NG_RUNS:
            command = f"stress-ng --malloc 2 --verify --timeout 10 {STRESS_NG_RUNS[suite]}".split()
        else:
            command = [sys.executable, "-m", "test", "--junit-xml", str(report), f"test_{suite}"]
        results = {suite: succeeds(command, library, directory)}
        return results | read_report(report) if report.exists() else results


def is_preloadable(library: str) -> bool:
    environment = os.environ | {"LD_PRELOAD": library, "PACMALLOC_CONF": "stats=1"}
    return b"pacmalloc: held" in subprocess.run([sys.executable, "-c", ""], env=environment, capture_output=True).stderr


def compare(suite: str, library: str) -> tuple[int, list[str]]:
    """Returns how many tests pass on glibc, and which of those do not on pacmalloc."""
    passing = [name for name, passed in run_suite(suite, "").items() if passed]
    ours = run_suite(suite, library)
    lost = [name for name in passing if not ours.get(name)]
    print(f"{suite:20} {len(passing):5} pass on glibc, {len(passing) - len(lost):5} of them on pacmalloc", flush=True)
    return len(passing), lost


def main() -> int:
    suites = CPYTHON_SUITES + list(STRESS_NG_RUNS)
    epilog = f"suites: {' '.join(suites)}. For real programs, see scripts/soak programs --help."
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__, epilog=epilog)
    parser.add_argument("--library", required=True, help=argparse.SUPPRESS)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="by default, all")
    arguments = parser.parse_args()
    for suite in arguments.suites:
        if suite not in suites:
            parser.error(f'unknown suite "{suite}"')
    if not is_preloadable(arguments.library):
        parser.error(f"{arguments.library} does not put Python on pacmalloc")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        outcomes = list(pool.map(lambda suite: compare(suite, arguments.library), arguments.suites or suites))
    total = sum(count for count, _ in outcomes)
    lost = [name for _, names in outcomes for name in names]
    for name in lost:
        print(f"passes only on glibc: {name}")
    print(f"{total} tests pass on glibc; {len(lost)} of them fail on pacmalloc")
    return 0 if total > 0 and not lost else 1


if __name__ == "__main__":
    sys.exit(main())
