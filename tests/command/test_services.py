"""A service keeps its rights under the recorder, leaves its dump where it is told, and keeps its names."""

import os
import shutil
import signal
import subprocess
import termios
from pathlib import Path

import pytest

from support.reports import AS_ROOT, OPTIMISED, functions, report_on, stack_from, started, total
from support.running import COMMAND, LIBRARY, TIMEOUT, environment, run, run_preloaded

BINDINGS = pytest.mark.parametrize("binding", ["-Wl,-z,lazy", "-Wl,-z,now,-z,relro", "-fno-plt"])


def credentials_of(task):
    lines = (task / "status").read_text().splitlines()
    return [line for line in lines if line.startswith(("Uid", "Gid", "Groups", "Cap"))]


@BINDINGS
@pytest.mark.parametrize("way", [pytest.param("drop", marks=AS_ROOT), "unshare", "syscall"])
def test_a_call_that_needs_one_thread_works_and_the_process_still_answers(build, way, binding, tmp_path):
    program = build("alone.c", *OPTIMISED, binding)
    if run(program, way, status=None).returncode != 0:
        pytest.skip("the kernel does not allow it here")
    with started(program, way, env=environment([LIBRARY], "profile=1"), cwd=tmp_path) as service:
        main, listener = Path(f"/proc/{service.pid}/task").iterdir()
        assert credentials_of(main) == credentials_of(listener)
        assert total(stack_from(report_on("report", service.pid).process["live"], "main")) == (100, 1)


@pytest.mark.parametrize("way", [pytest.param("drop", marks=AS_ROOT), "unshare"])
def test_a_call_that_needs_one_thread_works_where_no_signal_can_be_queued(build, way):
    command = ["prlimit", "--sigpending=0", build("alone.c", *OPTIMISED), way]
    if run(*command, status=None).returncode != 0:
        pytest.skip("the kernel does not allow it here")
    run(COMMAND, "profile", "--", "timeout", "--signal=KILL", 20, *command)


def test_the_listener_passes_on_a_signal_that_is_the_programs(undisturbed):
    run_preloaded(undisturbed, "blocked", conf="profile=1")


@pytest.mark.parametrize(
    "conf", ["gc=leaks,dump_dir={}", "dump_dir={} gc=leaks", 'dump-dir="{}":gc=leaks', "gc=leaks;dump_dir=My Dumps/"]
)
def test_sigterm_leaves_a_dump_where_it_is_told(build, conf, tmp_path):
    folder = tmp_path / "My Dumps"
    folder.mkdir()
    variables = environment([LIBRARY], conf.format(folder))
    with started(build("daemon.c", *OPTIMISED), env=variables, cwd=tmp_path) as service:
        service.tell("lose")
        service.process.terminate()
        assert service.process.wait() == -signal.SIGTERM
    process = report_on("show", folder / f"pacmalloc.{service.pid}.dump").process
    assert (process["signal"], total(process["direct_leaks"])) == (signal.SIGTERM, (300, 1))


def test_a_missing_directory_is_named_at_once(tmp_path):
    assert "unless this directory is made: /no/such" in run_preloaded("true", conf="gc=leaks,dump_dir=/no/such").stderr
    assert "no directory nosuch" in run(COMMAND, "run", "--dump-dir", "nosuch", "true", status=125).stderr
    assert "no directory nosuch" in run(COMMAND, "leaks", "--debug-dir", "nosuch", "true").stderr
    (tmp_path / "A=b").mkdir()
    run(COMMAND, "run", "--profile", "--dump-dir", "A=b", "env", "-C", "/", "true", cwd=tmp_path)
    assert len(list(tmp_path.glob("A=b/*.dump"))) == 1


@pytest.fixture
def undisturbed(build):
    return build("undisturbed.c", *OPTIMISED)


def test_the_timeline_takes_no_descriptor_from_a_program_with_threads(undisturbed):
    moments = report_on("profile", "--", undisturbed, "descriptors").process["timeline"]["moments"]
    assert len(moments) > 3 and all(moment["rss"] for moment in moments)


def status_with(stderr, *command, cwd):
    variables = environment([LIBRARY], "profile=1,sample=512k")
    return subprocess.run(command, env=variables, stderr=stderr, cwd=cwd, timeout=TIMEOUT).returncode


def stopped_terminal():
    master, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)
    return master, terminal


@pytest.mark.parametrize("make_ends", [os.pipe, stopped_terminal])
def test_a_full_standard_error_does_not_hold_up_the_end(undisturbed, make_ends, tmp_path):
    reader, writer = make_ends()
    with open(reader), open(writer):
        assert status_with(writer, undisturbed, "full", cwd=tmp_path) == -signal.SIGTERM
    assert len(list(tmp_path.glob("*.dump"))) == 1


def test_a_standard_error_with_no_reader_raises_no_signal(undisturbed, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer):
        assert status_with(writer, undisturbed, cwd=tmp_path) == 0


def test_a_limit_on_file_size_raises_no_signal(undisturbed, tmp_path):
    assert "cannot be written" in run_preloaded(undisturbed, "limit", conf="profile=1", cwd=tmp_path).stderr
    with open(tmp_path / "log", "w") as log:
        assert status_with(log, undisturbed, "limit", cwd=tmp_path) == 0


def test_a_dump_is_named_only_on_the_first_standard_error(undisturbed, tmp_path):
    assert "to read the report" in run_preloaded(undisturbed, conf="profile=1", cwd=tmp_path).stderr
    run_preloaded(undisturbed, "reuse", conf="profile=1", cwd=tmp_path)
    assert (tmp_path / "data").read_text() == ""


def test_an_orphan_finds_that_its_parent_is_init(undisturbed):
    with started(COMMAND, "profile", "--", undisturbed, "orphan") as program:
        assert program.pid == program.process.pid
        assert program.process.stdout.readline() == "1\n"
        assert program.process.wait() == 0


def test_after_chroot_the_directory_is_sought_in_the_new_root(undisturbed, tmp_path):
    inside = tmp_path / "dumps"
    inside.mkdir()
    result = run_preloaded(undisturbed, "chroot", conf="profile=1,dump_dir=/dumps", cwd=tmp_path, status=None)
    if result.returncode == 77:
        pytest.skip("needs the right to chroot")
    assert len(list(inside.glob("*.dump"))) == 1


def endings_in(folder):
    return sorted(report_on("show", dump).process["ending"] for dump in folder.glob("*.dump"))


@AS_ROOT
def test_a_child_of_a_containers_first_process_leaves_a_dump_on_sigterm(build, tmp_path):
    if run("unshare", "--pid", "--fork", "true", status=None).returncode != 0:
        pytest.skip("the kernel does not allow it here")
    command = [COMMAND, "run", "--profile", "--", build("first.c")]
    run("unshare", "--pid", "--fork", "--mount-proc", *command, cwd=tmp_path, status=128 + signal.SIGTERM)
    assert endings_in(tmp_path) == ["exit", "signal"]


@AS_ROOT
def test_a_child_that_is_a_containers_first_process_goes_on_ignoring_sigterm(build, tmp_path):
    command = [build("first.c"), "unshare"]
    if run(*command, status=None).returncode == 77:
        pytest.skip("the kernel does not allow it here")
    run_preloaded(*command, conf="profile=1", cwd=tmp_path, status=5)
    assert endings_in(tmp_path) == ["exit", "exit"]


def replace(path):
    path.unlink()
    shutil.copy("/bin/ls", path)


@pytest.mark.parametrize("build_id", ["sha1", "none"])
def test_names_survive_an_upgrade(build, build_id):
    program = build("daemon.c", *OPTIMISED, f"-Wl,--build-id={build_id}")
    with started(COMMAND, "leaks", "--", program) as service:
        service.tell("lose")
        replace(program)
        (stack,) = report_on("report", service.pid).process["direct_leaks"]["stacks"]
        assert functions(stack) == ["lose_request", "main"]
        assert "lose_request" in service.process.communicate()[1]


@AS_ROOT
def test_names_are_found_in_another_mount_namespace(build, tmp_path):
    if run("unshare", "-m", "true", status=None).returncode != 0:
        pytest.skip("the kernel does not allow it here")
    inside = tmp_path / "inside"
    inside.mkdir()
    script = 'mount -t tmpfs none "$1" && cp "$2" "$1" && exec "$0" leaks -- "$1/program"'
    with started("unshare", "-m", "sh", "-c", script, COMMAND, inside, build("daemon.c", *OPTIMISED)) as service:
        service.tell("lose")
        assert list(inside.iterdir()) == []
        (stack,) = report_on("report", service.pid).process["direct_leaks"]["stacks"]
        assert functions(stack) == ["lose_request", "main"]
