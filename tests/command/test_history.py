"""Where the calls go, when the heap grew, what has changed between two runs, and pprof's own format."""

import re

import pytest

from support.reports import OPTIMISED, functions, report_on, stack_from, total
from support.running import COMMAND, run

CALLS = {"fleeting": 30000, "overlapping": 10000, "growing": 100, "hoarding": 1000}
TEMPORARY = {"fleeting": 30000, "growing": 100}


@pytest.fixture
def program(build):
    return build("calls.c", *OPTIMISED)


def by_function(ranking, key="blocks"):
    sums = {}
    for stack in ranking["stacks"]:
        name = next(iter(functions(stack)), None)
        if name in CALLS:
            sums[name] = sums.get(name, 0) + stack[key]
    return sums


def under_heaptrack(folder, cost):
    run("heaptrack_print", "-f", *folder.glob("trace.*"), "--flamegraph-cost-type", cost, "-F", folder / "stacks")
    sums = {}
    for name, count in re.findall(r"(\w+) \(calls\.c\); (\d+)$", (folder / "stacks").read_text(), re.MULTILINE):
        sums[name] = sums.get(name, 0) + int(count)
    return {name: count for name, count in sums.items() if count}


def test_calls_and_temporaries_agree_with_heaptrack(program, tmp_path):
    result = report_on("profile", "--", program)
    run("heaptrack", "--output", tmp_path / "trace", program)
    assert by_function(result.process["allocations"]) == under_heaptrack(tmp_path, "allocations") == CALLS
    assert by_function(result.process["temporary"]) == under_heaptrack(tmp_path, "temporary") == TEMPORARY
    sizes = {"fleeting": 6000000, "overlapping": 3500000, "growing": 505000, "hoarding": 50000}
    assert by_function(result.process["allocated"], "bytes") == sizes
    assert re.search(r"Most calls: .* in 30000 blocks\n +#0 fleeting", result.stderr)


def test_sampled_calls_are_scaled(program):
    """Each rests on over 3000 samples, so 12% is six standard deviations."""
    process = report_on("profile", "--sample=1k", "--", program).process
    assert by_function(process["allocations"])["fleeting"] == pytest.approx(30000, rel=0.12)
    assert by_function(process["temporary"])["fleeting"] == by_function(process["allocations"])["fleeting"]
    assert by_function(process["temporary"])["overlapping"] < 5500, "the first of each pair was followed by a call"


def test_every_way_in_is_sampled_alike(build):
    """Each rests on about 4000 samples, so 10% is six standard deviations."""
    process = report_on("profile", "--sample=2k", "--", build("entrances.c", *OPTIMISED)).process
    counts = {functions(stack)[0]: stack["blocks"] for stack in process["allocations"]["stacks"]}
    for way in ("malloc", "calloc", "realloc", "aligned_alloc"):
        assert counts[f"by_{way}"] == pytest.approx(200000, rel=0.1)
    assert not any(functions(stack)[0].startswith("by_") for stack in process["live"]["stacks"])


def test_empty_blocks_are_sampled_too(build):
    """About 3000 samples, as above."""
    process = report_on("profile", "--sample=64", "--", build("entrances.c", *OPTIMISED, "-DSIZE=0")).process
    stacks = {functions(stack)[0]: stack for stack in process["allocations"]["stacks"]}
    assert stacks["by_malloc"]["blocks"] == pytest.approx(200000, rel=0.12) and stacks["by_malloc"]["bytes"] == 0


def test_a_sampled_timeline_has_fewer_moments(program):
    timeline = report_on("profile", "--sample=4k", "--", program, 100).process["timeline"]
    assert 5 < len(timeline["moments"]) <= 2 * timeline["moments"][-1]["milliseconds"] / 100 + 20


def test_the_timeline_follows_the_heap_in_bounded_space(program):
    result = report_on("profile", "--", program, 300)
    moments, stacks = result.process["timeline"]["moments"], result.process["timeline"]["stacks"]
    assert 50 < len(moments) <= 256
    for key in ("milliseconds", "live"):
        assert [each[key] for each in moments] == sorted(each[key] for each in moments)
    first, last = moments[0], moments[-1]
    assert first["live"] < 1 << 16 and last["milliseconds"] > 3500 and last["rss"] > first["rss"] + (16 << 20)
    assert (functions(stacks[last["largest"][0]["stack"]])[0], last["largest"][0]["bytes"]) == ("swelling", 300 << 16)
    assert re.search(r"Over time:(.*\n)+.* 18.7 MiB from swelling", result.stderr)


def test_the_timeline_keeps_a_short_peak(build):
    process = report_on("profile", "--", build("phases.c", *OPTIMISED)).process
    assert max(each["peak"] for each in process["timeline"]["moments"]) == process["peak"]["bytes"]


@pytest.fixture
def two_builds(build, tmp_path):
    """The second takes the place of the first, and has its functions at other addresses."""
    for name, flags in (("old", []), ("new", ["-DSCALE=3", "-DPADDING", "-O1"])):
        run(COMMAND, "profile", "--save", tmp_path / name, "--", build("calls.c", *OPTIMISED, *flags))
    return tmp_path / "old", tmp_path / "new"


def test_diff_compares_by_stack_across_builds(two_builds):
    result = report_on("diff", *two_builds)
    live, calls = result.report["diff"]["live"], result.report["diff"]["allocations"]
    assert [(functions(stack)[0], stack["bytes"]) for stack in live["stacks"]] == [("hoarding", 100000), ("added", 77)]
    assert [total(stack_from(calls, "hoarding")[side]) for side in ("old", "new")] == [(50000, 1000), (150000, 3000)]
    assert by_function(calls) == {"hoarding": 2000} and result.report["diff"]["direct_leaks"] is None
    assert [each["side"] for each in result.report["processes"]] == ["old", "new"]
    assert "Live: +97.6 KiB (100000 bytes) in 2000 blocks, from 48.8 KiB" in result.stdout
    backwards = report_on("diff", *reversed(two_builds)).report["diff"]["live"]
    assert [stack["bytes"] for stack in backwards["stacks"]] == [-100000, -77]
    assert run(COMMAND, "diff", two_builds[0], two_builds[0]).stdout.count("no change") == 4


def test_saving_again_changes_nothing(two_builds, tmp_path):
    run(COMMAND, "show", "--save", tmp_path / "again", two_builds[0])
    assert (tmp_path / "again").read_text() == two_builds[0].read_text()


def test_pprof_reads_every_measure_with_no_program_at_hand(program, tmp_path):
    run(COMMAND, "leaks", "--pprof-proto", tmp_path / "heap.pb.gz", "--", program)
    program.unlink()
    assert (tmp_path / "heap.pb.gz").read_bytes()[:2] == b"\x1f\x8b"

    def pprof(*flags):
        return run("go", "tool", "pprof", *flags, tmp_path / "heap.pb.gz", env={"HOME": str(tmp_path)}).stdout

    def flat(kind, *flags):
        table = pprof("-top", "-nodefraction=0", f"-sample_index={kind}", *flags)
        rows = re.findall(r"^ *(\d+)B? .*% +(\w+)$", table, re.MULTILINE)
        return {name: int(value) for value, name in rows if name in CALLS and value != "0"}

    assert flat("alloc_objects") == CALLS and flat("temporary_objects") == TEMPORARY
    assert flat("inuse_space", "-unit=B") == flat("peak_space", "-unit=B") == {"hoarding": 50000}
    raw = pprof("-raw")
    assert "inuse_space/bytes[dflt]" in raw and "leaked_space" in raw and re.search(r"hoarding \S+calls.c:\d+", raw)
