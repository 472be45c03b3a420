"""The managed heap under the stress, memcheck, ThreadSanitizer and the leak finder, and in the manual's example."""

import re

import pytest

from support.manual import sections_of
from support.reports import leaks_of, total
from support.running import BUILD, CHECKOUT, IS_COVERAGE, MEMCHECK, PROGRAMS, run

INCLUDE = f"-I{CHECKOUT}/src/include"
LINKED = ["-g", INCLUDE, f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lpacmalloc"]
PASSED = "[  PASSED  ] 1 test(s).\n"
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_the_example_prints_its_sum(build, tmp_path, level):
    ((_, text),) = sections_of(CHECKOUT / "docs/managed.md")["An example"]
    (tmp_path / "example.c").write_text(text)
    result = run(build(str(tmp_path / "example.c"), "-std=c99", level, *STRICT, *LINKED))
    assert (result.stdout, result.stderr) == (f"{sum(range(10_000_001))}\n", "")


def test_the_header_serves_cplusplus(build, tmp_path):
    (tmp_path / "user.cpp").write_text(
        """#include <pacmalloc_managed.h>
        int main() { return !pac_managed_shared_root(pac_managed_attach(pac_managed_create(nullptr, 0))); }"""
    )
    assert run(build(str(tmp_path / "user.cpp"), *STRICT, *LINKED)).stderr == ""


@pytest.mark.parametrize("collection", ["full", "compact"])
def test_the_leak_finder_reports_just_the_blocks_of_dead_objects(build, collection):
    assert total(leaks_of(build("owners.c", *LINKED), collection).process["direct_leaks"]) == (100 + 200 + 400, 3)


@pytest.mark.parametrize(
    "name, case",
    [
        ("graphs", "the_heap_agrees_with_the_model_in_brief"),
        ("threads", "the_next_thread_to_ask_gets_the_objects_of_one_that_has_gone"),
        ("threads", "a_thread_that_exits_is_detached"),
    ],
)
def test_memcheck_finds_nothing(name, case):
    assert run(*MEMCHECK, "--fair-sched=yes", PROGRAMS / f"managed_test_{name}", case).stderr == PASSED


def test_memcheck_still_sees_the_programs_own_mistakes(build):
    assert run(*MEMCHECK, build("overruns.c", *LINKED), status=99).stderr.count("Invalid write") == 2


@pytest.mark.skipif(IS_COVERAGE, reason="the script runs another build")
@pytest.mark.parametrize("mode, conf", [("managed", None), ("managed", "checks=full"), ("managed-tsan", None)])
def test_the_stress_is_clean(mode, conf):
    result = run(CHECKOUT / "scripts/stress", mode, "--seconds", 3, conf=conf)
    assert result.stderr == ""
    assert int(re.search(r"stress: (\d+) steps", result.stdout)[1]) > 100
