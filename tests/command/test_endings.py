"""However a process ends, there is a report or a reason, and its status and files are its own."""

import re
from pathlib import Path
from signal import SIGABRT, SIGALRM, SIGKILL, SIGSEGV, SIGTERM, SIGUSR1, SIGXCPU

import pytest

from support.reports import LEAKED, OPTIMISED, leaks_of, report_on, started, total
from support.running import COMMAND, IS_COVERAGE, run, run_preloaded


@pytest.fixture
def program(build):
    return build("endings.c", *OPTIMISED)


@pytest.mark.parametrize(
    "word, ending, status",
    [
        ("exit", "exit", LEAKED),
        ("_exit", "_exit", LEAKED),
        ("_Exit", "_exit", LEAKED),
        ("main-first", "exit", LEAKED),
        ("defaults", "exit", LEAKED),
        ("failure", "exit", 3),
        ("raw", "exit_group", LEAKED),
        ("look-alikes", "exit", LEAKED),
        ("quick", "quick_exit", LEAKED),
        ("usr1", "signal", -SIGUSR1),
        ("xcpu", "signal", -SIGXCPU),
        ("one-shot", "signal", -SIGTERM),
        ("sysv", "signal", -SIGTERM),
        ("term", "signal", -SIGTERM),
        ("abort", "signal", -SIGABRT),
        ("crash", "signal", -SIGSEGV),
    ],
)
def test_the_report_arrives(program, word, ending, status, tmp_path):
    process = leaks_of(program, word, status=status, cwd=tmp_path).process
    assert (process["ending"], process["signal"]) == (ending, max(-status, 0))
    assert total(process["direct_leaks"]) == (100, 1)


def test_a_signal_that_interrupts_the_heap_still_gets_a_report(program):
    for _ in range(20):
        assert leaks_of(program, "busy", status=-SIGALRM).process["direct_leaks"]["bytes"] >= 100


@pytest.mark.parametrize("word, status, reason", [("kill", -SIGKILL, "signal 9"), ("instruction", 125, "raw system")])
def test_a_missing_report_is_explained(program, word, status, reason):
    result = leaks_of(program, word, status=status)
    assert result.process is None
    assert re.search(rf"no report from process \d+ .*{reason}", result.stderr)


def test_the_listener_does_not_outlive_the_last_thread(program, tmp_path):
    run_preloaded(program, "thread", conf="profile=1", cwd=tmp_path, status=3)


def test_an_exit_does_not_overtake_a_fatal_signal(program):
    leaks_of(program, "overtaken", status=-SIGTERM)


def test_each_child_has_a_report_of_its_own(program):
    processes = leaks_of(program, "children").report["processes"]
    assert [each["direct_leaks"]["bytes"] for each in processes] == [1000, 100, 100]
    assert len({each["pid"] for each in processes}) == 3


def test_the_programs_files_are_untouched(program, tmp_path):
    result = leaks_of(program, "files", cwd=tmp_path)
    assert result.stdout == "written first, and never flushed"
    assert (tmp_path / "own-errors").read_text() == ""
    assert "Direct leak of 100 bytes" in result.stderr


def test_a_signal_to_the_command_ends_a_daemon_with_a_report(build):
    with started(COMMAND, "leaks", "--", build("daemon.c", *OPTIMISED)) as daemon:
        daemon.tell("lose")
        daemon.process.terminate()
        assert "Direct leak of 300 bytes" in daemon.process.stderr.read()
        assert daemon.process.wait() == -SIGTERM


def test_without_the_command_the_dump_goes_where_the_program_started(program, tmp_path):
    run_preloaded(program, "files", conf="gc=leaks", cwd=tmp_path)
    (dump,) = tmp_path.glob("pacmalloc.*.dump")
    assert dump.stat().st_mode & 0o777 == 0o600
    assert total(report_on("show", dump).process["direct_leaks"]) == (100, 1)


def test_a_go_program_reports_and_keeps_its_status(tmp_path):
    source = Path(__file__).with_name("sources") / "lose.go"
    run("go", "build", "-o", tmp_path / "program", source, env={"GOCACHE": str(tmp_path / "cache"), "CGO_ENABLED": "1"})
    undisturbed = {"GODEBUG": "asyncpreemptoff=1"}  # a signal's frame could keep the last pointer
    assert total(leaks_of(tmp_path / "program", env=undisturbed).process["direct_leaks"]) == (10000, 10)
    sampled = leaks_of(tmp_path / "program", "one", "two", flags=["--sample=1k"], status=2)
    assert sampled.process["ending"] == "exit_group"


@pytest.mark.skipif(IS_COVERAGE, reason="an unoptimised build keeps every pointer on the stack")
@pytest.mark.parametrize("way, size", [("small", 40), ("medium", 5000), ("large", 9000000), ("resized", 700)])
def test_the_newest_leak_is_not_hidden_by_the_allocators_own_frames(build, way, size):
    with started(COMMAND, "leaks", "--", build("newest.c", *OPTIMISED, "-Wl,-z,now"), way) as daemon:
        assert total(report_on("report", daemon.pid).process["direct_leaks"]) == (size, 1)
        daemon.process.terminate()
        assert re.search(rf"Direct leak of .*\b{size} bytes", daemon.process.stderr.read())
