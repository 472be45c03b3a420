"""`pacmalloc profile`, exact and sampled, and the tools that read it."""

import re
import statistics

import pytest

from support.reports import OPTIMISED, report_on, stack_from, total
from support.running import COMMAND, run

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


@pytest.mark.parametrize("reader", ["jeprof", "google-pprof"])
def test_other_tools_read_the_profile(program, reader, tmp_path):
    run(COMMAND, "profile", "--pprof", tmp_path / "live", "--pprof-peak", tmp_path / "peak", "--", program)

    def megabytes(name):
        table = run(reader, "--text", program, tmp_path / name).stdout
        return {function: float(size) for size, function in re.findall(r"^ *([\d.]+) .*% (\w+)$", table, re.MULTILINE)}

    assert {name: megabytes("live").get(name) for name in BLOCKS} == dict.fromkeys(BLOCKS, 32.0)
    assert megabytes("peak")["spike"] == 200.0
