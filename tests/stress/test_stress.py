"""Short runs of scripts/stress: clean under every checker, and each checker sees a planted bug."""

import re

import pytest

from support.running import CHECKOUT, PROGRAMS, run

STRESS = CHECKOUT / "scripts/stress"


@pytest.mark.parametrize(
    "mode, conf",
    [(mode, None) for mode in ("native", "memcheck", "helgrind", "tsan", "ubsan")]
    + [(mode, "checks=full") for mode in ("native", "memcheck", "tsan")],
)
def test_stress_is_clean(mode, conf):
    result = run(STRESS, mode, "--seconds", 4, conf=conf)
    assert result.stderr == ""
    assert int(re.search(r"pacmalloc served (\d+) calls", result.stdout)[1]) > 1000


@pytest.mark.parametrize(
    "bug, report, sizes",
    [
        ("overflow", "0 bytes after a block of size {} alloc'd", ["48", "5,000", "5,000,000"]),
        ("use-after-free", "0 bytes inside a block of size {} free'd", ["48", "5,000"]),
        ("leak", "5,005,048 bytes in 3 blocks are definitely lost", [""]),
    ],
)
def test_memcheck_reports_a_planted_bug_in_every_tier(bug, report, sizes):
    result = run(STRESS, "memcheck", "--seconds", 1, "--plant", bug, status=99)
    for size in sizes:
        assert report.format(size) in result.stderr


@pytest.mark.parametrize("mode, status", [("helgrind", 99), ("tsan", 66)])
def test_a_planted_race_is_reported(mode, status):
    result = run(STRESS, mode, "--seconds", 1, "--plant", "race", status=status)
    assert "data race" in result.stderr and "write_contested" in result.stderr


def test_stress_notices_when_valgrind_has_replaced_the_allocator():
    result = run("valgrind", "-q", "--soname-synonyms=somalloc=*pacmalloc*", PROGRAMS / "stress", status=3)
    assert "malloc is not pacmalloc's" in result.stderr


@pytest.mark.parametrize("arguments", [["drd"], ["--seconds", "soon"], ["--threads", "0"], ["--plant", "tree"]])
def test_a_bad_argument_is_named(arguments):
    assert f'"{arguments[-1]}"' in run(STRESS, *arguments, status=2).stderr
