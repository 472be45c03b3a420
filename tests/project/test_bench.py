"""The benchmark harness, on a stand-in workload. Speed itself is never tested."""

import json
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest
from race import cores, managed, markdown, paid, report
from race.__main__ import choose_benchmarks, publish
from race.allocators import GLIBC, OURS, Allocator, BenchError, parse_peer
from race.benchmark import Benchmark, program
from race.catalogue import AGAINST_PROCESSES, HEADLINE_GROUP
from race.launcher import FAULTS, PEAK_RSS, TIME, Launcher
from race.racing import Result, race

from support.running import LIBRARY, run

LIBC = Path(run("cc", "-print-file-name=libc.so.6").stdout.strip())
BOTH = [Allocator(OURS, LIBRARY), Allocator(GLIBC, LIBC)]
pytestmark = pytest.mark.skipif(" " in str(LIBRARY), reason="the harness refuses such a path")


def race_command(allocators, *command, **traits):
    benchmark = Benchmark(HEADLINE_GROUP, "stand-in", program(*command), (TIME,), rounds=2, **traits)
    return list(race([benchmark], allocators, Path()))


def made_up_result(name, figure=TIME, group=HEADLINE_GROUP, entrants=BOTH, **values):
    samples = {key: [{PEAK_RSS: 1, FAULTS: 1, figure: each} for each in runs] for key, runs in values.items()}
    baseline = GLIBC if group == HEADLINE_GROUP else ""
    return Result(Benchmark(group, name, None, (figure,), baseline=baseline), entrants, samples)


def report_lines(*results):
    return "\n".join(report.tables(list(results))).replace(" ", "").splitlines()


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

    next(race([Benchmark(HEADLINE_GROUP, "stand-in", log_clock, (), takes_turns=True, rounds=1)], BOTH, Path()))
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
        publish(race(benchmarks, BOTH, Path()), tmp_path / "race.json", None)
    assert "| uname: time s" in capsys.readouterr().out
    assert [each["name"] for each in json.loads((tmp_path / "race.json").read_text())["benchmarks"]] == ["uname"]


@pytest.mark.parametrize("argument", ["peer=/no/such.so", f"a|b={LIBRARY}", "peer="])
def test_a_bad_peer_is_named(argument):
    with pytest.raises(BenchError, match="is not NAME=path"):
        parse_peer(argument)


def test_ratios_are_medians_of_rounds_and_their_mean_is_geometric():
    results = [made_up_result("a", pacmalloc=[1, 2, 9], glibc=[4, 8, 4]), made_up_result("b", pacmalloc=[2], glibc=[2])]
    assert json.loads(report.as_json(results))["geomeans"][TIME] == pytest.approx({OURS: 0.5, GLIBC: 1})
    assert report_lines(*results)[-1] == "|geomean|0.50|1.00|0.50|–|"


def test_the_report_opens_with_the_means_and_counts_only_true_peers():
    entrants = [*BOTH, Allocator("old", LIBRARY), Allocator("tuned", LIBC, tuning=(("A", "b"),))]
    times = {"entrants": entrants, GLIBC: [8], "old": [1], "tuned": [4]}
    lines = report_lines(made_up_result("lua", pacmalloc=[2], **times), made_up_result("b", pacmalloc=[32], **times))
    assert lines[2:4] == [
        "|allworkloads(2)|1.00(glibc)|2.00(tuned)|1.00|1.00|",
        "|realprograms(1)|0.25(glibc)|0.50(tuned)|0.25|1.00|",
    ]


def test_every_lost_row_is_listed_and_no_other():
    lines = report_lines(
        made_up_result("close", group="g", pacmalloc=[109], glibc=[100]),
        made_up_result("lost", group="g", pacmalloc=[111], glibc=[100]),
        made_up_result("to-nothing", group="g", pacmalloc=[5], glibc=[0]),
        made_up_result("to-processes", AGAINST_PROCESSES, "g", pacmalloc=[1.5], glibc=[3]),
    )
    assert [line for line in lines if line.startswith("|g/")] == [
        "|g/lost:times|111|1.11|glibc|1.11|",
        "|g/to-nothing:times|5|∞|glibc|∞|",
        "|g/to-processes:threads÷processes|1.50|1.50|processes|0.50|",
    ]


def test_small_numbers_keep_their_digits():
    assert [markdown.ratio(each) for each in (0.0022, 0.07, 1.234)] == ["0.0022", "0.070", "1.23"]
    assert [markdown.number(each) for each in (0, 0.0000853, 12.34, 1234.5)] == ["0", "0.0000853", "12.3", "1234"]


@pytest.mark.parametrize("takes_turns", [False, True])
def test_a_run_is_ended_at_its_time_limit_and_the_race_goes_on(takes_turns):
    began = time.monotonic()
    script = "case $LD_PRELOAD in *libpacmalloc*) sleep 60;; esac"
    (result,) = race_command(BOTH, "sh", "-c", script, time_limit=1, takes_turns=takes_turns, baseline=GLIBC)
    assert time.monotonic() - began < 30 and len(result.samples[GLIBC]) == 2
    assert {"|workloads/stand-in|timedout|–|–|–|", "|geomean|–|1.00|–|–|"} <= set(report_lines(result))


def test_a_race_that_is_terminated_ends_its_run(tmp_path):
    stand_in = tmp_path / "scenarios"
    stand_in.write_text('#!/bin/sh\nexec 9>"$0.lock"\nflock 9\nkill -TERM "$RACE"\nexec sleep 60\n')
    stand_in.chmod(0o755)
    script = 'RACE=$$ exec /usr/bin/python3 -m race lockstep --library "$0" --programs "$1"'
    run("sh", "-c", script, LIBRARY, tmp_path, cwd=Path(cores.__file__).parents[1], status=128 + signal.SIGTERM)
    run("flock", "--wait", 30, f"{stand_in}.lock", "true")


def test_rows_and_allocators_can_be_chosen():
    def chosen(*names):
        return [f"{each.group}/{each.name}" for each in choose_benchmarks(list(names))]

    assert chosen("lua", "vectors-?") == ["workloads/lua", "patterns/vectors-1", "patterns/vectors-2"]
    assert chosen("tracing/lua") == ["tracing/lua"]
    assert "cores/vectors" in chosen("malloc") and "tracing/lua" not in chosen("malloc")
    allocators = [*BOTH, Allocator("third", LIBC)]
    (result,) = race([Benchmark("g", "uname", program("uname"), ())], allocators, Path(), only=["third"])
    assert list(result.samples) == [OURS, "third"]


def test_a_wildcard_chooses_groups_but_no_row_that_runs_on_request():
    assert {"trees", "stalls", "polynomials"} <= {each.name for each in choose_benchmarks(["managed*"])}
    assert "stalls-5g" not in {each.name for each in choose_benchmarks(["managed*", "managed-pauses"])}
    assert [each.group for each in choose_benchmarks(["managed-pauses/stalls-5g"])] == ["managed-pauses"]


def test_the_managed_heap_is_judged_against_the_other_collector_and_not_against_itself():
    entrants = managed.against_pac_gc({OURS: BOTH[0]})
    result = made_up_result("row", group="g", entrants=entrants, managed=[6], managed_thread=[1], pac_gc=[4])
    result.benchmark = replace(result.benchmark, subject=managed.MANAGED)
    assert {"|g/row:times|6|1.50|pac_gc|–|", "|row:times|6|1|4|1.50|"} <= set(report_lines(result))


def test_memory_that_a_fork_shares_is_counted_once_in_pss(tmp_path):
    script = "import os, sys, time\ndata = b'x' * 2**26\nif os.fork(): open(sys.argv[1]).read()\nelse: time.sleep(60)"
    pipe, meter = tmp_path / "pipe", paid.Meter()
    run("mkfifo", pipe)

    def measure(leader):
        with pipe.open("w"):
            meter.read(leader.pid)
        return ""

    finished = Launcher(BOTH[1], Path(), False, 30).run(["/usr/bin/python3", "-c", script, pipe], client=measure)
    figures = meter.add_figures(finished).figures
    assert 128 < figures[paid.RSS] < 150 and 64 < figures[paid.PSS] < 90


@pytest.mark.parametrize(
    "membership, folder, statistics",
    [
        ("4:memory:/a/b\n0::/\n", "memory/a/b", "active_anon 1\ntotal_active_anon 5\ntotal_inactive_anon 7\n"),
        ("4:memory:/outside/the/container\n", "memory", "total_active_anon 12\ntotal_rss 3\n"),
        ("0::/a\n", "a", "anon 3\nactive_anon 5\ninactive_anon 6\nunevictable 1\n"),
    ],
)
def test_either_version_of_cgroup_says_what_it_holds(tmp_path, membership, folder, statistics):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "memory.stat").write_text(statistics)
    assert paid.anonymous_bytes(paid.cgroup_statistics(tmp_path / "cgroup", tmp_path)) == 12


def test_without_a_cgroup_the_machine_says_what_it_holds(tmp_path):
    assert paid.cgroup_statistics(tmp_path / "missing", tmp_path) is None
    assert paid.anonymous_bytes(None) > paid.MIB


def test_only_what_cores_have_in_common_limits_them():
    assert cores.cores_kept_busy(cores.common_share(0.4, 0), 0, 10) == cores.CORES_MAX
    assert cores.cores_kept_busy(cores.common_share(0.125, 0.125), 0, 10) == 4
    assert cores.cores_kept_busy(0, 1 / cores.TRANSFER_NS, 10) == pytest.approx(10)
