"""The benchmark harness, on a stand-in workload. Speed itself is never tested."""

import json
from pathlib import Path

import pytest
from race import report
from race.__main__ import publish
from race.allocators import GLIBC, OURS, Allocator, BenchError, parse_peer
from race.catalogue import HEADLINE_GROUP, Benchmark, program
from race.launcher import FAULTS, PEAK_RSS, TIME
from race.racing import Result, race

from support.running import LIBRARY, run

LIBC = Path(run("cc", "-print-file-name=libc.so.6").stdout.strip())
BOTH = [Allocator(OURS, LIBRARY), Allocator(GLIBC, LIBC)]
pytestmark = pytest.mark.skipif(" " in str(LIBRARY), reason="the harness refuses such a path")


def race_command(allocators, *command):
    return list(race([Benchmark(HEADLINE_GROUP, "stand-in", program(*command), ())], allocators, Path(), 2))


def test_a_race_measures_each_allocator():
    (result,) = race_command(BOTH, "/usr/bin/python3", "-c", "b'x' * 10**8")
    assert [len(runs) for runs in result.samples.values()] == [2, 2]
    assert all(95 < size < 130 for size in result.medians(PEAK_RSS).values())


def test_runs_that_take_turns_never_overlap(tmp_path):
    """Each run logs the clock. Stretches of the two must alternate, where sharing would mingle them."""
    script = "import sys, time\nfor _ in range(300): time.sleep(0.001); print(time.time(), file=open(sys.argv[1], 'a'))"

    def log_clock(launcher):
        path = "/dev/null" if launcher.verifies else tmp_path / launcher.allocator.name
        return launcher.run(["/usr/bin/python3", "-c", script, path])

    next(race([Benchmark(HEADLINE_GROUP, "stand-in", log_clock, (), takes_turns=True)], BOTH, Path(), 1))
    owners = [name for _, name in sorted((float(at), log) for log in tmp_path.iterdir() for at in log.open())]
    changes = sum(one != next_one for one, next_one in zip(owners, owners[1:]))
    assert len(owners) == 600 and 4 <= changes < 300


def test_a_library_that_does_not_provide_malloc_is_noticed():
    with pytest.raises(BenchError, match="malloc came from .*libc"):
        race_command([Allocator("impostor", LIBC.with_name("libm.so.6"))], "ls")


def test_output_that_depends_on_the_allocator_is_noticed():
    with pytest.raises(BenchError, match="different output"):
        race_command(BOTH, "printenv", "LD_PRELOAD")


def test_a_failure_loses_none_of_the_results_before_it(tmp_path, capsys):
    benchmarks = [Benchmark("stand-ins", name, program(name), (TIME,)) for name in ("uname", "false")]
    with pytest.raises(BenchError, match="exit status 1"):
        publish(race(benchmarks, BOTH, Path(), 1), tmp_path / "race.json", None)
    assert "| uname: time s" in capsys.readouterr().out
    assert [each["name"] for each in json.loads((tmp_path / "race.json").read_text())["benchmarks"]] == ["uname"]


@pytest.mark.parametrize("argument", ["peer=/no/such.so", f"a|b={LIBRARY}", "peer="])
def test_a_bad_peer_is_named(argument):
    with pytest.raises(BenchError, match="is not NAME=path"):
        parse_peer(argument)


def test_ratios_are_medians_of_rounds_and_their_mean_is_geometric():
    def result(name, **times):
        samples = {key: [{TIME: each, PEAK_RSS: 1, FAULTS: 1} for each in runs] for key, runs in times.items()}
        return Result(Benchmark(HEADLINE_GROUP, name, None, (TIME,), baseline=GLIBC), samples)

    results = [result("a", pacmalloc=[1, 2, 9], glibc=[4, 8, 4]), result("b", pacmalloc=[2], glibc=[2])]
    assert json.loads(report.as_json(results))["geomeans"][TIME] == pytest.approx({OURS: 0.5, GLIBC: 1})
    assert next(report.tables(results)).splitlines()[-1].replace(" ", "") == "|geomean|0.50|1.00|0.50||"
