"""The dry run, and exempt libraries under it, the collector and the leak finder."""

import re

import pytest

from support.reports import LEAKED, OPTIMISED, functions, leaks_of, report_on, total
from support.running import COMMAND, IS_COVERAGE, run

WAYS = 8  # in which hider.c allocates
POISONED = ["--gc=collect", "--gc-overhead=10", "--checks=full"]
NEEDS_TAIL_CALLS = pytest.mark.skipif(IS_COVERAGE, reason="an unoptimised build cannot tell that a plug-in has called")


def blocks_of(ranking, library):
    return sum(stack["blocks"] for stack in ranking["stacks"] if library in str(stack["frames"]))


@pytest.mark.parametrize("flags", [[], ["--checks=full"]], ids=len)
def test_just_the_hidden_blocks_that_are_used_again_are_named(build, flags):
    result = report_on("dry-run", *flags, "--", build("hiding.c", *OPTIMISED), status=LEAKED)
    found = {functions(stack)[0]: total(stack) for stack in result.process["misjudged"]["stacks"]}
    assert found == {"make_freed": (100, 1), "make_resized": (20000, 1), "make_changed": (6000000, 1)}
    assert "not safe to collect" in result.stderr and "--gc-exempt" in result.stderr


def test_true_garbage_is_no_fault(build):
    result = report_on("dry-run", "--", build("hiding.c", *OPTIMISED), "only the visible")
    assert total(result.process["misjudged"]) == (0, 0) and result.process["dry_collections"] >= 5
    assert f"no block misjudged in {result.process['dry_collections']} collections" in result.stderr


def test_without_the_command_the_report_is_a_file(build, tmp_path):
    run(COMMAND, "run", "--gc=dry-run", "--", build("hiding.c", *OPTIMISED), cwd=tmp_path)
    assert report_on("show", *tmp_path.glob("*.dump")).process["misjudged"]["blocks"] == 3


@pytest.mark.parametrize("flag", ["--gc=collect", "--sample=1k", "--gc-exempt=/"])
def test_a_flag_that_would_spoil_a_dry_run_is_refused(flag):
    assert flag.split("=")[0] in run(COMMAND, "dry-run", flag, "--", "true", status=2).stderr


@pytest.fixture
def host(build):
    return build("hider_host.c", *OPTIMISED)


@pytest.fixture
def hider(build):
    return lambda name: build("hider.c", *OPTIMISED, name=name)


def test_an_exempt_library_passes_the_dry_run(host, hider):
    command = ["--", host, hider("libhider.so.1")]
    result = report_on("dry-run", *command, env={"FREE": "1"}, status=LEAKED)
    assert blocks_of(result.process["misjudged"], "libhider") == WAYS
    assert report_on("dry-run", "--gc-exempt", "libother,libhider", *command, env={"FREE": "1"}).stdout == f"{WAYS}\n"


@NEEDS_TAIL_CALLS
def test_just_an_exempt_librarys_blocks_are_kept_though_another_was_at_its_address(host, hider):
    plain, exempt = hider("libplain.so"), hider("libhider-2.0.so.1")
    result = run(COMMAND, "run", *POISONED, "--stats", "--gc-exempt=hider", "--", host, plain, exempt)
    assert result.stdout.split() == ["0", str(WAYS)]
    assert float(re.search(r"reclaimed (\S+) MiB", result.stderr)[1]) > 10


@NEEDS_TAIL_CALLS
def test_fontconfig_is_exempt_unless_the_defaults_are_dropped(host, hider):
    """By default only direct calls count, so the blocks of strdup and sscanf are left out."""
    command = ["--", host, hider("libfontconfig.so.1")]
    assert run(COMMAND, "run", *POISONED, *command).stdout == f"{WAYS - 2}\n"
    assert run(COMMAND, "run", *POISONED, "--gc-exempt=none", *command).stdout == "0\n"


def test_the_leak_finder_knows_exempt_libraries(host, hider):
    command = [host, hider("libfontconfig.so.1")]
    assert blocks_of(leaks_of(*command).process["direct_leaks"], "libfontconfig") == 0
    assert blocks_of(leaks_of(*command, flags=["--gc-exempt=none"]).process["direct_leaks"], "libfontconfig") == WAYS
