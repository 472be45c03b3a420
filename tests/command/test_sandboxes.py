"""A seccomp filter never kills a program for the recorder's calls, and it is asked wherever the filter allows."""

import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path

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
    """For alone.c. Each call that is named after a plus kills, and each after a minus fails."""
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
