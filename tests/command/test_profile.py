"""`pacmalloc profile`, exact and sampled, and the tools that read it."""

import re
import statistics

import pytest

from support.reports import OPTIMISED, functions, leaks_of, report_on, stack_from, total
from support.running import COMMAND, run, run_preloaded

MIB = 1 << 20
BLOCKS = {"tiny": MIB, "grown": 16384, "big": 512}


@pytest.fixture
def program(build):
    return build("phases.c", *OPTIMISED)


def test_live_and_peak_bytes_are_exact(program):
    process = report_on("profile", "--", program).process
    assert {name: total(stack_from(process["live"], name)) for name in BLOCKS} == {
        name: (32 * MIB, blocks) for name, blocks in BLOCKS.items()
    }
    assert total(stack_from(process["peak"], "spike")) == total(process["peak"]) == (200 * MIB, 1)


def test_sampling_has_no_bias(program):
    """Each mean rests on about 5000 samples, so 8% is more than five standard deviations."""
    runs = [report_on("profile", "--sample", "64k", "--", program).process["live"] for _ in range(10)]
    for name, blocks in BLOCKS.items():
        sizes, counts = zip(*(total(stack_from(live, name)) for live in runs))
        assert len(set(sizes)) > 1
        assert statistics.mean(sizes) == pytest.approx(32 * MIB, rel=0.08)
        assert statistics.mean(counts) == pytest.approx(blocks, rel=0.08)


def test_a_failed_realloc_keeps_its_stack_and_a_signal_frame_is_crossed(build):
    process = leaks_of(build("corners.c", *OPTIMISED)).process
    assert total(stack_from(process["direct_leaks"], "fail_to_grow")) == (3000, 1)
    assert functions(stack_from(process["direct_leaks"], "on_signal"))[-2:] == ["signal_self", "main"]


def test_a_sampled_block_may_shrink_to_a_small_size(build):
    """About 2,400 samples, so 12% is six standard deviations."""
    live = report_on("profile", "--sample", "4k", "--", build("corners.c", *OPTIMISED)).process["live"]
    assert stack_from(live, "shrink_many")["bytes"] == pytest.approx(20000 * 500, rel=0.12)


def test_a_profile_cannot_be_had_beside_the_collector():
    assert "recording nothing, because profile=1 needs" in run_preloaded("true", conf="profile=1,gc=collect").stderr


@pytest.mark.parametrize("reader", ["jeprof", "google-pprof"])
def test_other_tools_read_the_profile(program, reader, tmp_path):
    run(COMMAND, "profile", "--pprof", tmp_path / "live", "--pprof-peak", tmp_path / "peak", "--", program)

    def megabytes(name):
        table = run(reader, "--text", program, tmp_path / name).stdout
        return {function: float(size) for size, function in re.findall(r"^ *([\d.]+) .*% (\w+)$", table, re.MULTILINE)}

    assert {name: megabytes("live").get(name) for name in BLOCKS} == dict.fromkeys(BLOCKS, 32.0)
    assert megabytes("peak")["spike"] == 200.0


def test_no_call_is_lost_when_a_second_thread_joins_the_first(build):
    live = report_on("profile", "--", build("rivals.c", *OPTIMISED)).process["live"]
    assert total(stack_from(live, "make_blocks")) == (16, 1)
