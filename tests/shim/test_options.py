"""PACMALLOC_CONF, as a user meets it."""

import pytest

from support.running import COMMAND, LIBRARY, STATS_LINE, run, run_and_prove, run_preloaded

ALLOCATE = "import sys\ntry: bytes(int(sys.argv[1]) << 20)\nexcept MemoryError: print('refused')"


def test_nothing_is_printed_unless_asked():
    assert run_preloaded("ls").stderr == ""
    assert run_preloaded("ls", conf="stats=0").stderr == ""


def test_the_summary_arrives_though_the_program_closes_standard_error():
    assert len(run_and_prove("sort", preload=[LIBRARY]).stderr.splitlines()) == 1


@pytest.mark.parametrize("conf", ["limit=512m", "LIMIT=512MB", " Limit = 512 MiB ,", "limit=0.5g", "limit=536870912\r"])
def test_a_limit_works_however_it_is_spelt(conf):
    for mebibytes, output in [(480, ""), (513, "refused\n")]:
        result = run_and_prove("/usr/bin/python3", "-c", ALLOCATE, mebibytes, preload=[LIBRARY], conf=conf)
        assert result.stdout == output


@pytest.mark.parametrize("conf", ["limit=64 MiB stats=1", "limit=64m:stats=1:", "limit:64m,stats:true"])
def test_blanks_and_colons_work_and_the_commands_flags_come_after_them(conf):
    program = ["/usr/bin/python3", "-c", ALLOCATE, 100]
    for result, output in [
        (run_preloaded(*program, conf=conf), "refused\n"),
        (run(COMMAND, "run", "--checks=full", "--", *program, conf=conf), "refused\n"),
        (run(COMMAND, "run", "--limit", "512 MiB", "--", *program, conf=conf), ""),
    ]:
        assert result.stdout == output and result.stderr.startswith(STATS_LINE)


def test_each_mistake_gets_one_line_and_the_program_goes_on():
    result = run_preloaded("/bin/echo", "running", conf="limt=1g,checks=\x1b[2J,stats=1")
    unknown, bad, summary = result.stderr.splitlines()
    assert unknown == 'pacmalloc: unknown option "limt" in PACMALLOC_CONF (did you mean "limit"?)'
    assert bad.startswith('pacmalloc: bad value "\\x1b[2J" for option "checks"')
    assert summary.startswith(STATS_LINE)
    assert result.stdout == "running\n"


@pytest.mark.parametrize("conf", ["gc=collect", "GC = Collect, gc-overhead = 50 %, Stop=SIGNAL"])
def test_the_collectors_options_work_however_they_are_spelt(conf):
    assert "pacmalloc: collections " in run_and_prove("ls", preload=[LIBRARY], conf=conf).stderr


@pytest.mark.parametrize("conf", ["gc=1", "gc", "gc_overhead=0", "gc_overhead=1k", "gc_overhead=" + "9" * 30, "stop=x"])
def test_a_bad_collector_option_is_named_and_changes_nothing(conf):
    complaint, summary = run_preloaded("ls", conf=f"{conf},stats=1").stderr.splitlines()
    assert f'for option "{conf.partition("=")[0]}"' in complaint and summary.startswith(STATS_LINE)
