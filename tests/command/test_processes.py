"""Programs that fork: whose leak is whose, one entry for many, which programs count, and daemons."""

import os
import re
import signal
import time

import pytest

from support.reports import LEAKED, OPTIMISED, functions, leaks_of, report_on, stack_from, started, total
from support.running import COMMAND, run

WORKERS = 12


@pytest.fixture
def family(build):
    return build("family.c", *OPTIMISED)


def leaked(report):
    return [each["direct_leaks"]["bytes"] for each in report["processes"]]


def test_an_inherited_leak_is_the_parents_and_one_stack_is_one_entry(family):
    result = leaks_of(family, "workers")
    assert leaked(result.report) == [20] * WORKERS + [100]
    assert total(result.process["inherited"]) == (100, 1)
    merged = result.report["merged"]["direct_leaks"]["stacks"]
    found = [(functions(stack)[0], stack["bytes"], stack["process_count"]) for stack in merged]
    assert found == [("lose_in_child", 20 * WORKERS, WORKERS), ("lose_in_parent", 100, 1)]
    assert result.stderr.count("Direct leak of") == 2 and f"in {WORKERS} processes" in result.stderr


def test_a_block_that_only_the_child_loses_is_the_childs(family):
    child, parent = leaks_of(family, "drop").report["processes"]
    assert total(stack_from(child["direct_leaks"], "configure")) == total(child["direct_leaks"]) == (3000, 1)
    assert total(parent["direct_leaks"]) == (100, 1)


def test_what_a_thread_held_at_the_fork_is_no_leak(family):
    assert leaked(leaks_of(family, "thread").report) == [20, 100]


def test_a_child_counts_only_its_own_calls(family):
    child = report_on("profile", "--", family, "workers").process
    assert total(stack_from(child["live"], "lose_in_parent")) == (100, 1)
    assert "lose_in_parent" not in str(child["allocations"]) and "lose_in_child" in str(child["allocations"])


def test_one_program_run_twice_is_merged_too(family):
    result = leaks_of("sh", "-c", '"$0"; "$0"; true', family, flags=["--only", "program"])
    assert [(each["bytes"], each["process_count"]) for each in result.report["merged"]["direct_leaks"]["stacks"]] == [
        (200, 2)
    ]


@pytest.mark.parametrize(
    "flags, status",
    [
        ("--only=true", 0),
        ("--only=other,tr?e", 0),
        ("--skip=program --skip=sh", 0),
        ("--skip=*/prog*,sh", 0),
        ("--only=program", LEAKED),
        ("--only=mistyped", 125),
    ],
)
def test_the_user_chooses_which_programs_count(family, flags, status):
    result = leaks_of("sh", "-c", '"$0"; /bin/true; exit', family, flags=flags.split(), status=status)
    assert len(result.report["processes"]) == (status != 125)
    assert ("leave none" in result.stderr) == (status == 125)


def parent_of(pid):
    with open(f"/proc/{pid}/status") as status:
        return int(re.search(r"PPid:\s*(\d+)", status.read())[1])


@pytest.mark.parametrize("way", ["daemon", "twice"])
def test_a_daemon_is_followed_and_gets_the_commands_signals(family, way):
    with started(COMMAND, "leaks", "--", family, way) as daemon:
        assert f"goes on as process {daemon.pid}" in daemon.process.stderr.readline()
        daemon.process.terminate()
        text = daemon.process.stderr.read()
        assert daemon.process.wait() == LEAKED
    assert re.search(rf"process {daemon.pid} .*ended by signal 15", text) and "no report" not in text
    assert re.findall(r"Direct leak of (\d+) bytes", text) == ["100", "20"]


def test_a_daemon_that_gives_no_report_is_a_failure(family, tmp_path):
    (tmp_path / "rules").write_text("leak:lose_in_parent")
    with started(COMMAND, "leaks", "--suppressions", tmp_path / "rules", "--", family, "daemon") as daemon:
        daemon.process.stderr.readline()
        os.kill(daemon.pid, signal.SIGKILL)
        assert f"no report from process {daemon.pid}" in daemon.process.stderr.read()
        assert daemon.process.wait() == 125


@pytest.mark.parametrize("flags, script", [(["--wait=none"], 'exec "$0" daemon'), ([], '"$0" daemon; exit')], ids=len)
def test_a_shells_leftovers_are_not_waited_for(family, flags, script, tmp_path):
    with started(COMMAND, "leaks", *flags, "--", "sh", "-c", script, family, cwd=tmp_path) as daemon:
        assert daemon.process.wait() == LEAKED
        os.kill(daemon.pid, signal.SIGKILL)


@pytest.mark.parametrize("flag", ["--wait=all", "--only=program"])
def test_a_daemon_under_a_wrapper_is_waited_for_on_request(family, flag):
    with started(COMMAND, "leaks", flag, "--", "sh", "-c", '"$0" daemon; exit', family) as daemon:
        daemon.process.stderr.readline()
        assert parent_of(daemon.pid) == daemon.process.pid
        assert "Direct leak of 20 bytes" in daemon.process.communicate()[1]


NGINX = """
pid nginx.pid; error_log stderr; events {}
http {
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
}
"""


def test_nginx_reports_from_its_master_and_worker(tmp_path):
    (tmp_path / "nginx.conf").write_text(NGINX)
    nginx = f"echo 0; exec /usr/sbin/nginx -e stderr -p '{tmp_path}' -c nginx.conf"
    with started(COMMAND, "leaks", "--save", tmp_path / "dump", "--", "sh", "-c", nginx) as launcher:
        master = int(re.search(r"goes on as process (\d+)", launcher.process.stderr.readline())[1])
        while "worker" not in run("ps", "-o", "args=", "--ppid", master, status=None).stdout:
            time.sleep(0.01)
        launcher.process.send_signal(signal.SIGQUIT)
        assert "no report" not in launcher.process.stderr.read()
    processes = report_on("show", tmp_path / "dump").report["processes"]
    assert [each["pid"] == master for each in processes] == [False, False, True]
    assert not any(each["refusal"] for each in processes)
