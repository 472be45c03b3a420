"""Typed blocks under memcheck and ThreadSanitizer, in reports, and in the manual's example."""

import math

import pytest

from support.reports import functions, leaks_of, total
from support.running import BUILD, CHECKOUT, MEMCHECK, PROGRAMS, run

LINKED = ["-g", f"-I{CHECKOUT}/src/include", f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lpacmalloc"]
CASES = {
    "model": "the_library_agrees_with_the_model",
    "threads": "each_published_block_is_destroyed_once",
    "scopes": "thread_exit_closes_its_scopes",
}


@pytest.mark.parametrize("tool", [[], [*MEMCHECK, "--leak-check=full", "--errors-for-leak-kinds=definite"]], ids=len)
def test_the_example_expands_its_power_and_frees_every_block(build, tool):
    lines = run(*tool, build(f"{CHECKOUT}/docs/polynomial.c", "-Wall", "-Wextra", "-Werror", *LINKED)).stdout
    terms, middle = math.comb(23, 3), math.factorial(20) // math.factorial(5) ** 4
    assert lines.splitlines() == [
        f"{terms} terms, which add up to {4**20}; x^5 y^5 z^5 has {middle}",
        f"{terms + 1 + 4 + 1 - 1} live blocks",  # with the base and its terms, of which the power shares the first
        "0 live blocks",
    ]


@pytest.mark.parametrize("name", CASES)
def test_memcheck_finds_nothing(name):
    assert "[  PASSED  ]" in run(*MEMCHECK, PROGRAMS / f"typed_test_{name}", CASES[name]).stderr


def test_memcheck_sees_a_write_after_release(build):
    assert "Invalid write" in run(*MEMCHECK, build("after_release.c", *LINKED), status=99).stderr


def test_thread_sanitizer_finds_nothing():
    errors = run("setarch", "-R", PROGRAMS / "typed_tsan", CASES["threads"]).stderr
    assert "[  PASSED  ]" in errors and "ThreadSanitizer" not in errors


def test_a_leak_report_names_the_type(build):
    result = leaks_of(build("lost.c", *LINKED))
    for kind in ("direct_leaks", "indirect_leaks"):
        (stack,) = result.process[kind]["stacks"]
        assert (stack["type"], total(stack), functions(stack)) == ("pair", (16, 1), ["lose", "main"])
    assert "Direct leak of 16 bytes in 1 block of type pair" in result.stderr


def test_the_summary_names_each_type(build):
    assert run(build("lost.c", *LINKED), conf="stats=1").stderr.splitlines()[-2:] == [
        'pacmalloc: type "pair": live 32 B, blocks 2',
        'pacmalloc: type "an \\x1b atom": live 4.9 KiB, blocks 2',
    ]
