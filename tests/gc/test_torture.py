"""Real programs under gc=collect and gc=quarantine, and the collector under other tools."""

import re

import pytest

from programs.real_programs import PROGRAMS as REAL_PROGRAMS
from support.running import LIBRARY, PROGRAMS, run, run_and_prove

NO_FREE = PROGRAMS / "libno_free.so"
UNITS = {"B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}


class Recorder:
    """Runs commands on pacmalloc, and adds up their summaries."""

    def __init__(self, preload, conf):
        self.preload, self.conf, self.summaries = preload, conf, ""

    def __call__(self, *command, **options):
        result = run_and_prove(*command, preload=self.preload, conf=self.conf, **options)
        self.summaries += result.stderr
        return result

    def sizes(self, name):
        return [float(number) * UNITS[unit] for number, unit in re.findall(rf"{name} (\S+) (\w*B)", self.summaries)]

    def count(self, name):
        return sum(map(int, re.findall(rf"{name} (\d+)", self.summaries)))


@pytest.fixture(scope="module", params=REAL_PROGRAMS)
def program(request):
    return request.param


@pytest.fixture(scope="module")
def expected(program, tmp_path_factory):
    return program(run, tmp_path_factory.mktemp("glibc")).splitlines()


@pytest.mark.parametrize("concurrent, counted", [(0, "collections"), (1, "concurrent")])
def test_frequent_collections_with_poison_change_no_output(program, expected, concurrent, counted, tmp_path):
    recorder = Recorder([LIBRARY], f"gc=collect,gc_overhead=3,checks=full,gc_concurrent={concurrent}")
    assert program(recorder, tmp_path).splitlines() == expected
    assert recorder.count(counted) >= (1 if program.__name__ == "sort" else 20)


def test_a_quarantine_changes_no_output(program, expected, tmp_path):
    recorder = Recorder([LIBRARY], "gc=quarantine,gc_overhead=2")
    assert program(recorder, tmp_path).splitlines() == expected
    assert recorder.count("searches") >= 1


def test_memory_stays_bounded_when_free_does_nothing(program, expected, tmp_path_factory):
    plain = Recorder([LIBRARY], "")
    program(plain, tmp_path_factory.mktemp("plain"))
    for conf in ("gc=collect", "gc=collect,gc_overhead=10,checks=full", "gc=collect,gc_concurrent=1"):
        recorder = Recorder([NO_FREE, LIBRARY], conf)
        assert program(recorder, tmp_path_factory.mktemp("leaky")).splitlines() == expected
        assert max(recorder.sizes("peak")) <= 3 * max(plain.sizes("peak")) + (32 << 20)
    assert sum(recorder.sizes("reclaimed")) > 0


@pytest.mark.parametrize("tracer", [["strace", "-f", "-o", "/dev/null"], ["gdb", "-batch", "-ex", "run", "--args"]])
@pytest.mark.parametrize("conf", ["gc=collect", "gc=collect,gc_concurrent=1"])
def test_a_traced_program_is_collected(tracer, conf):
    result = run(*tracer, PROGRAMS / "gc_test_stopping", "threads_may_block_all_signals", conf=conf)
    assert "[  PASSED  ]" in result.stderr and "pacmalloc:" not in result.stderr


def test_under_valgrind_nothing_is_collected_and_nothing_goes_wrong():
    valgrind = ["valgrind", "-q", "--error-exitcode=99"]
    result = run(*valgrind, PROGRAMS / "gc_test_pacing", "an_impossible_size_fails_cleanly", conf="gc=collect")
    assert "gc=collect is ignored under valgrind" in result.stderr
    assert "collecting nothing, because the roots cannot be told from valgrind" in result.stderr


def test_thread_sanitizer_finds_nothing_in_parallel_marking():
    for conf in ("", "gc=leaks"):  # the second adds the sieve
        errors = run("setarch", "-R", PROGRAMS / "marking_tsan", "markers_share_a_graph", conf=conf).stderr
        assert "[  PASSED  ]" in errors and "ThreadSanitizer" not in errors
