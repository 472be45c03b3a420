"""A seccomp filter never kills a program for the recorder's calls, and it is asked wherever the filter allows."""

import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from signal import SIGPIPE, SIGSEGV

import pytest

from support.reports import AS_ROOT, OPTIMISED, leaks_of, report_on, stack_from, started, total
from support.running import COMMAND, LIBRARY, environment, run, run_preloaded


def confined(build, *words):
    command = [build("alone.c", *OPTIMISED), *words]
    if run(*command, status=None).returncode != 0:
        pytest.skip("the kernel does not allow it here")
    return command


@pytest.mark.parametrize("way", [pytest.param("drop", marks=AS_ROOT), "unshare", "syscall"])
def test_a_call_that_needs_one_thread_works_in_a_sandbox(build, way, tmp_path):
    run_preloaded(*confined(build, "only-unix", way), conf="profile=1", cwd=tmp_path)


def test_a_filter_that_the_kernel_refuses_is_no_sandbox(build, tmp_path):
    command = confined(build, "invalid", "unshare")
    with started(*command, env=environment([LIBRARY], "profile=1"), cwd=tmp_path) as service:
        assert total(stack_from(report_on("report", service.pid).process["live"], "main")) == (100, 1)


def test_a_sandbox_that_allows_the_socket_reports_by_it(build):
    assert len(leaks_of(*confined(build, "only-unix", "fork"), status=None).report["processes"]) == 2


@pytest.mark.parametrize("sandbox", ["only-inet", "no-sending"])
def test_a_sandbox_that_kills_for_the_socket_leaves_files(build, sandbox, tmp_path):
    result = run(COMMAND, "leaks", "--", *confined(build, sandbox, "fork"), cwd=tmp_path, status=125)
    child, parent = result.stdout.splitlines()
    assert child == "child: 0"
    assert report_on("show", tmp_path / f"pacmalloc.{parent}.dump").process["ending"] == "exit"


def test_a_sandbox_is_not_broken_for_the_timeline_or_a_dump(build, tmp_path):
    result = run_preloaded(build("alone.c", *OPTIMISED), "sandbox", conf="profile=1", cwd=tmp_path, status=None)
    assert result.returncode in (0, 77)


@cache
def call_numbers():
    macros = run("cc", "-E", "-dM", "-", input="#include <sys/syscall.h>").stdout
    return dict(re.findall(r"#define __NR_(\w+) (\d+)", macros))


def filters(calls):
    """For filters.h. Each call that is named after a plus kills, and each after a minus fails."""
    return re.sub(r"\w+", lambda name: call_numbers()[name[0]], calls)


@contextmanager
def surviving(*command, conf="gc=leaks"):
    with started(*command, env=environment([LIBRARY], conf)) as service:
        yield service
        service.process.stdin.close()
        assert service.process.wait() == 0


def assert_that_it_finds_the_leak(service):
    assert total(report_on("report", service.pid).process["direct_leaks"]) == (100, 1)


@pytest.mark.parametrize("way", [pytest.param("drop", marks=AS_ROOT), "stay", "child", "unshare"])
def test_a_sandbox_that_allows_an_answer_can_be_asked(build, way):
    with surviving(*confined(build, "only-unix", way), conf="profile=1") as service:
        assert total(stack_from(report_on("report", service.pid).process["live"], "main")) == (100, 1)
        tasks = Path(f"/proc/{service.pid}/task").iterdir()
        assert ["Seccomp:\t2" in (task / "status").read_text() for task in tasks] == [True, True]


@pytest.mark.parametrize(
    "calls", ["+ptrace+process_vm_readv", "-ptrace", "+wait4", "+restart_syscall", "+close_range+unshare", "+ioctl"]
)
def test_leaks_are_sought_without_the_calls_that_can_be_spared(build, calls):
    command = confined(build, filters(calls), "stay")
    with surviving(*command) as service:
        assert_that_it_finds_the_leak(service)
    assert total(leaks_of(*command).process["direct_leaks"]) == (100, 1)


@pytest.mark.parametrize("calls", ["+openat", "+getdents64"])
def test_a_sandbox_that_forbids_the_search_still_gives_its_profile(build, calls):
    with surviving(*confined(build, filters(calls), "stay")) as service:
        process = report_on("report", service.pid).process
        assert total(stack_from(process["live"], "main")) == (100, 1)
        assert "seccomp filter" in process["refusal"]


@pytest.mark.parametrize(
    "calls", ["+clone+clone3", "-clone3", "+socket", "-connect", "-tgkill", "-exit", "+ptrace+rt_tgsigqueueinfo"]
)
def test_a_sandbox_that_forbids_an_answer_is_named(build, calls):
    with surviving(*confined(build, filters(calls), "stay")) as service:
        assert "has a seccomp filter" in run(COMMAND, "report", service.pid, status=125).stderr
    (dump,) = Path().glob("*.dump")
    assert total(report_on("show", dump).process["direct_leaks"]) == (100, 1)


def filtered(build, calls, work, status=0):
    command = [build("filtered.c", *OPTIMISED), filters(calls), work]
    natively = run(*command, status=None).returncode
    if natively == 77:
        pytest.skip("the kernel does not allow it here")
    assert natively == status
    return command


@pytest.mark.parametrize("sign", "+-")
@pytest.mark.parametrize("call", ["getpid", "gettid", "tgkill", "rt_sigaction", "rt_sigreturn"])
@pytest.mark.parametrize("work, signal", [("pipe", SIGPIPE), ("crash", SIGSEGV)])
def test_a_fatal_signal_ends_a_sandboxed_process_as_it_would_have(build, sign, call, work, signal):
    run_preloaded(*filtered(build, sign + call, work, -signal), conf="profile=1", status=-signal)


def test_a_sandbox_that_allows_the_stand_in_reports_at_a_signal(build):
    command = filtered(build, "+ptrace+timer_create", "pipe", -SIGPIPE)
    assert report_on("profile", "--", *command, status=-SIGPIPE).process["signal"] == SIGPIPE


@pytest.mark.parametrize(
    "calls, work",
    [
        ("+getpid", "default"),
        ("+getpid", "fork"),
        ("+futex+membarrier", "fork"),
        ("+getpid", "parent"),
        ("-getpid", "parent"),
        ("+futex", "stacks"),
        ("+rt_sigprocmask", "stacks"),
    ],
)
def test_the_recorder_adds_no_forbidden_call_to_the_programs_own(build, calls, work):
    run(COMMAND, "profile", "--", *filtered(build, calls, work))


def test_a_sandboxed_program_can_call_daemon(build):
    run_preloaded(*filtered(build, "+gettid", "daemon"), conf="profile=1")


@pytest.mark.parametrize("calls", ["+getpid", "-getpid"])
def test_a_process_that_may_not_ask_for_its_id_reports_under_it(build, calls):
    run_preloaded(*filtered(build, calls, "fork"), conf="profile=1")
    (dump,) = Path().glob("*.dump")
    assert re.fullmatch(r"pacmalloc\.\d{1,7}\.dump", dump.name)
    processes = report_on("profile", "--", *filtered(build, calls, "fork")).report["processes"]
    assert len({each["pid"] for each in processes}) == 2


@pytest.mark.parametrize("calls", ["+mremap", "-mremap"])
def test_the_recorders_tables_grow_without_mremap(build, calls):
    live = report_on("profile", "--", *filtered(build, calls, "stacks")).process["live"]
    assert total(live) == (8191, 8191) and {stack["blocks"] for stack in live["stacks"]} == {1}


def test_recording_starts_under_an_inherited_filter_that_forbids_mincore(build):
    live = report_on("profile", "--", *filtered(build, "+mincore", "exec")).process["live"]
    assert total(live) == (8191, 8191) and {stack["blocks"] for stack in live["stacks"]} == {1}


def test_a_go_program_ends_in_a_sandbox_with_a_report(tmp_path):
    source = Path(__file__).with_name("sources") / "filtered.go"
    run("go", "build", "-o", tmp_path / "program", source, env={"GOCACHE": str(tmp_path / "cache"), "CGO_ENABLED": "1"})
    if run(tmp_path / "program", status=None).returncode == 77:
        pytest.skip("the kernel does not allow it here")
    assert report_on("profile", "--", tmp_path / "program").process["ending"] == "exit_group"
