"""`pacmalloc report`, on a process that goes on running."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from support.reports import OPTIMISED, functions, report_on, stack_from, started, total
from support.running import COMMAND, LIBRARY, environment, run

NOBODY = 65534


@pytest.fixture
def program(build):
    return build("daemon.c", *OPTIMISED)


def descriptors_of(pid):
    return sorted(os.listdir(f"/proc/{pid}/fd"))


@pytest.mark.parametrize("words", [["leaks"], ["profile"], ["leaks", "--stop=signal"]], ids=str)
def test_leaks_growth_health_and_paths(program, words):
    with started(COMMAND, *words, "--", program) as daemon:
        for order in ("grow", "lose", "thread"):
            daemon.tell(order)
        first = report_on("report", daemon.pid).process
        assert (first["ending"], first["growth"], total(first["direct_leaks"])) == (None, None, (300, 1))
        assert total(stack_from(first["live"], "grow_cache")) == (500000, 100)
        heap = first["heap"]
        assert 500000 < heap["live"] < 700000
        assert heap["held"] == heap["live"] + heap["cached"] + heap["fragmented"] + heap["idle"]
        path = first["paths"][0]
        assert path["root"]["symbol"] == "cache" and path["blocks"][0]["pointer_offset"] == 8
        assert [functions(block)[0] for block in path["blocks"]] == ["make_cache", "make_cache", "grow_cache"]

        for order in ("grow", "grow", "lose"):
            daemon.tell(order)
        second = report_on("report", daemon.process.pid)  # the command's own id serves too
        assert total(stack_from(second.process["growth"], "grow_cache")) == (1000000, 200)
        assert total(second.process["direct_leaks"]) == (600, 2)
        assert "kept alive by the static variable cache" in second.stdout
        assert daemon.tell("") == "0", "the program saw a signal or a child"
        assert descriptors_of(daemon.pid) == ["0", "1", "2"]


def test_a_process_started_by_the_variable_answers(program, tmp_path):
    with started(program, env=environment([LIBRARY], "profile=1,sample=4k"), cwd=tmp_path) as daemon:
        daemon.tell("grow")
        assert 300000 < stack_from(report_on("report", daemon.pid).process["live"], "grow_cache")["bytes"] < 700000


def test_a_thread_local_root_is_named(program):
    with started(COMMAND, "leaks", "--", program) as daemon:
        daemon.tell("hold")
        assert report_on("report", daemon.pid).process["paths"][0]["root"]["kind"] == "thread-local"


@pytest.mark.parametrize("words", [["run"], ["run", "--gc=collect"], ["leaks", "--listen=0"]], ids=str)
def test_otherwise_there_is_no_channel(program, words):
    with started(COMMAND, *words, "--", program) as daemon:
        assert "is not listening" in run(COMMAND, "report", daemon.pid, status=125).stderr
        assert os.listdir(f"/proc/{daemon.pid}/task") == [str(daemon.pid)]
        assert descriptors_of(daemon.pid) == ["0", "1", "2"]
        assert daemon.tell("") == "0"


@pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")
def test_only_the_same_user_and_root_can_ask(program):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        for path in (program, COMMAND, LIBRARY.with_name("libpacmalloc.so.1")):
            shutil.copy(path, folder)
        command = folder / COMMAND.name
        with started(command, "leaks", "--", folder / program.name, user=NOBODY, cwd=folder) as daemon:
            assert "only its own user and root" in run(command, "report", daemon.pid, user=1, status=125).stderr
            for user in (NOBODY, 0):
                assert "make_cache" in run(command, "report", daemon.pid, user=user).stdout
