"""Starting programs, and mistakes on the command line."""

import os
import pty
import re
import shutil
import signal
import subprocess

import pytest

from support.reports import OPTIMISED, leaks_of
from support.running import CHECKOUT, COMMAND, STATS_LINE, environment, run

STARTERS = pytest.mark.parametrize("action", ["run", "leaks", "profile"])


def test_help_lists_every_option_and_version_is_the_projects():
    options = re.findall(r'^ +\{"(\w+)", ', (CHECKOUT / "src/base/options.c").read_text(), re.MULTILINE)
    flags = re.findall(r"^  --([\w-]+)", run(COMMAND, "--help").stdout, re.MULTILINE)
    assert options and [flag.replace("-", "_") for flag in flags[: len(options)]] == options
    version = re.search(r"version: '(.*)'", (CHECKOUT / "meson.build").read_text())[1]
    assert run(COMMAND, "--version").stdout == f"pacmalloc {version}\n"


def test_flags_become_options():
    result = run(COMMAND, "run", "--stats", "--limit", "64 MiB", "--huge-pages=no", "printenv", "PACMALLOC_CONF")
    assert result.stdout == "stats=1,limit=64mib,huge_pages=no\n" and result.stderr.startswith(STATS_LINE)


@STARTERS
def test_input_arguments_status_and_signals_pass_through(action):
    script = 'cat; printf "[%s]" "$@"; exit 7'
    result = run(COMMAND, action, "--", "sh", "-c", script, "sh", "a b", "--help", input="in", status=7)
    assert result.stdout == "in[a b][--help]"
    run(COMMAND, action, "--", "sh", "-c", "kill -USR1 $$", status=-signal.SIGUSR1)


@STARTERS
def test_an_existing_preload_is_kept(action):
    result = run(COMMAND, action, "--", "printenv", "LD_PRELOAD", env={"LD_PRELOAD": "libm.so.6"})
    libraries = result.stdout.strip().split(":")
    assert libraries[0].endswith("/libpacmalloc.so.1") and libraries[-1] == "libm.so.6"


@pytest.mark.parametrize("flag", ["-static", "-static-pie"])
def test_a_static_program_is_explained(build, flag):
    program = build("pairs.c", flag)
    assert "statically linked" in run(COMMAND, "leaks", "--", program, 1, status=125).stderr
    assert "statically linked" in run(COMMAND, "run", "--", program, 1).stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="gives a file to another user")
def test_a_setuid_program_is_explained(tmp_path):
    program = shutil.copy("/bin/true", tmp_path)
    os.chown(program, 1, 1)
    os.chmod(program, 0o4755)
    if os.statvfs(program).f_flag & os.ST_NOSUID:
        pytest.skip("this file system ignores the bit")
    assert "because it is setuid" in run(COMMAND, "leaks", "--", program, status=125).stderr


@pytest.mark.parametrize(
    "words, status, message",
    [
        ("", 2, "say what to do"),
        ("leak ls", 2, 'unknown command "leak"'),
        ("run --limt=1g ls", 2, "did you mean --limit?"),
        ("run --limit=lots ls", 2, 'bad value "lots" for --limit'),
        ("leaks --json", 2, "--json needs a value"),
        ("leaks --gc=collect ls", 2, "does not go with leaks"),
        ("profile", 2, "needs a program"),
        ("diff one", 2, "needs two dumps"),
        ("profile --fail-on-leaks ls", 2, "is for leaks, report, show, not for profile"),
        ("leaks --wait=some ls", 2, "expected daemons, all or none"),
        ("report twelve", 2, "not a process id"),
        ("report 2000000000", 125, "there is no process"),
        ("leaks --json /no/such/file ls", 125, "cannot write /no/such/file"),
        ("show /etc/passwd", 125, "passwd:1: this is not a pacmalloc dump"),
        ("run /etc/passwd", 126, "cannot run"),
        ("leaks no-such-program", 127, "not on the PATH"),
    ],
)
def test_a_mistake_is_named(words, status, message):
    assert message in run(COMMAND, *words.split(), status=status).stderr


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_colour_is_for_terminals(no_colour):
    ours, theirs = pty.openpty()
    subprocess.run([COMMAND, "leaks", "true"], stderr=theirs, env=environment(TERM="xterm", NO_COLOR=no_colour))
    assert (b"\033[" in os.read(ours, 4096)) == (not no_colour)
    assert "\033" not in run(COMMAND, "leaks", "true", env={"TERM": "xterm"}).stderr


def test_names_stay_text(build):
    name = 'a\033[2J\n"\\%s\u202e\udcff'
    program = build("endings.c", *OPTIMISED, "-s", name=name)
    result = leaks_of(program, "exit")
    assert 'a\\x1b[2J\\x0a"\\%s\\xe2\\x80\\xae\\xff' in result.stderr and "\033" not in result.stderr
    module = result.process["direct_leaks"]["stacks"][0]["frames"][0]["module"]
    assert module == str(program).replace("\udcff", "\ufffd")
