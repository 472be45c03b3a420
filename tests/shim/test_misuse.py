"""Misuse ends the program with one line that names the fault and the address."""

import re
import signal

import pytest

from support.running import MEMCHECK, PROGRAMS, run_preloaded

SMALL = [24, 200, 1000]
LISTED = [2000, 20000]  # a longer block merges at once, and smash_chain covers it
MEDIUM = LISTED + [300000]
LARGE = [6000000, 100000000]
ALL = SMALL + MEDIUM + LARGE

DOUBLE_FREES = [
    "double_free",
    "double_free_after_neighbours",
    "double_free_after_many",
    "double_free_with_caches_full",
    "double_free_after_trim",
    "double_free_across_threads",
]

ALWAYS_CAUGHT = [(fault, ALL, "double free") for fault in DOUBLE_FREES] + [
    ("realloc_after_free", ALL, "freed block|double free"),
    ("free_stack", [24], "invalid pointer"),
    ("free_static", [24], "invalid pointer"),
    ("free_mapping", [24], "invalid pointer"),
    ("free_misaligned", ALL, "invalid pointer"),
    ("free_interior", ALL, "invalid pointer"),
    ("realloc_interior", ALL, "invalid pointer"),
    ("smash_header", MEDIUM, "corrupt boundary tag"),
]
CAUGHT_BY_DEFAULT = [
    ("smash_freed_header", LISTED, "corrupt boundary tag"),
    ("smash_end_of_header", MEDIUM, "corrupt boundary tag"),
    ("double_free_after_write", LISTED, "corrupt free-list link|double free"),
    ("smash_link", SMALL + LISTED, "corrupt free-list link"),
    ("forge_link", SMALL + LISTED, "corrupt free-list link"),
]
CAUGHT_BY_FULL_CHECKS = [
    ("overflow_by_one", ALL + [16, 4096], "overflow of block"),
    ("overflow_before_realloc", ALL, "overflow of block"),
    ("write_after_free", SMALL + MEDIUM, "write after free"),
    ("write_after_free_until_exit", SMALL + MEDIUM, "write after free"),
]
CAUGHT_AT_THE_LIMIT = [("overflow_after_forced_shrink", [800, 2000, 20000, 6000000], "overflow of block")]


def cases(table, conf):
    return [
        pytest.param(fault, size, conf, words, id=f"{fault}-{size}-{conf}")
        for fault, sizes, words in table
        for size in sizes
    ]


def report_of(fault, size, conf):
    result = run_preloaded(PROGRAMS / "misuse", fault, size, conf=conf, status=-signal.SIGABRT)
    assert re.fullmatch(r"pacmalloc: [^\n]* 0x[0-9a-f]+ \([^\n]*\)\n", result.stderr)
    return result.stderr, result.stdout.split()[-1]


@pytest.mark.parametrize(
    "fault, size, conf, words",
    cases(ALWAYS_CAUGHT + CAUGHT_BY_DEFAULT, "checks=default")
    + cases(ALWAYS_CAUGHT + CAUGHT_BY_FULL_CHECKS, "checks=full")
    + cases(ALWAYS_CAUGHT, "gc=collect")
    + cases(CAUGHT_BY_FULL_CHECKS[:2], "gc=collect,checks=full")
    + cases(CAUGHT_AT_THE_LIMIT, "limit=128m,checks=full")
    + cases(CAUGHT_AT_THE_LIMIT, "limit=128m,checks=full,gc=collect")
    + cases(CAUGHT_AT_THE_LIMIT, "limit=128m,checks=full,gc=quarantine"),
)
def test_the_fault_and_its_address_are_named(fault, size, conf, words):
    report, address = report_of(fault, size, conf)
    assert re.search(words, report)
    assert f" {address} " in report


@pytest.mark.parametrize("size", [2000, 20000, 50000])
@pytest.mark.parametrize("fault", ["smash_next_header", "smash_footer", "smash_chain"])
def test_damage_to_a_neighbour_is_caught(fault, size):
    assert "corrupt" in report_of(fault, size, None)[0]


@pytest.mark.parametrize("fault", ["smash_idle_links", "smash_dirty_length"])
def test_damage_to_an_idle_chunk_is_caught(fault):
    assert "corrupt free-list link" in report_of(fault, 20000, None)[0]


@pytest.mark.parametrize("size", LARGE)
def test_full_checks_unmap_a_freed_large_block(size):
    run_preloaded(PROGRAMS / "misuse", "write_after_free", size, conf="checks=full", status=-signal.SIGSEGV)


def test_memcheck_learns_of_a_forced_shrink():
    fault = "overflow_after_forced_shrink"
    result = run_preloaded(*MEMCHECK, PROGRAMS / "misuse", fault, 20000, conf="limit=16m", status=99)
    assert "0 bytes after a block of size 5,000 alloc'd" in result.stderr
