"""scripts/run, from a fresh copy of the project in an awkward place."""

import signal

import pytest

from support.manual import commands_in, sections_of
from support.running import CHECKOUT, STATS_LINE, copy_project, run, run_and_prove


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    copy = copy_project(tmp_path_factory.mktemp("fresh") / "my projects")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(copy.parent))
        yield copy / "scripts/run"


def test_it_builds_and_passes_everything_through(script, tmp_path):
    program = 'cat; printf "[%s]" "$@"; pwd; echo oops >&2; exit 7'
    result = run(script, "sh", "-c", program, "sh", "a b", "", "$HOME *", input="in\n", cwd=tmp_path, status=7)
    assert (result.stdout, result.stderr) == (f"in\n[a b][][$HOME *]{tmp_path}\n", "oops\n")


def test_the_program_runs_on_pacmalloc(script, tmp_path):
    (tmp_path / "link").symlink_to(script)
    run_and_prove(tmp_path / "link", "ls")


def test_death_by_signal_passes_through(script):
    run(script, "sh", "-c", "kill -TERM $$", status=-signal.SIGTERM)


def test_an_existing_preload_is_kept(script):
    assert run(script, "printenv", "LD_PRELOAD", env={"LD_PRELOAD": "libm.so.6"}).stdout.endswith(".so:libm.so.6\n")


def test_a_missing_program_is_named(script):
    assert "no-such-program" in run(script, "no-such-program", status=127).stderr
    assert "usage" in run(script, status=2).stderr


def test_a_changed_source_is_rebuilt_and_a_broken_one_is_reported(script):
    source = script.parents[1] / "src/inspect/usage.c"
    text = source.read_text()
    run(script, "true")
    source.write_text(text + "#error broken on purpose\n")
    assert "broken on purpose" in run(script, "true", status=125).stderr
    source.write_text(text)
    assert STATS_LINE in run(script, "ls", conf="stats=1").stderr


def test_the_readmes_commands_work(script):
    project = script.parents[1]
    sources = CHECKOUT / "tests/installing/sources"
    run("cc", "-g", "-pthread", "-DLEAKS", "-o", project / "leaky-server", sources / "main.c")
    commands = [line for blocks in sections_of(CHECKOUT / "README.md").values() for line in commands_in(blocks)]
    assert [line.split()[0] for line in commands[:2]] == ["scripts/run", "scripts/test"] and len(commands) > 2
    for line in commands[2:]:
        line = line.replace("CONF=gc=", "CONF=stats=1,gc=")
        result = run("bash", "-c", line, cwd=project, conf="stats=1", status=23 if " leaks " in line else 0)
        assert STATS_LINE in result.stderr
