"""Programs linked with libpacmalloc.a."""

import os
import shutil

import pytest

from support.running import ARCHIVE, CHECKOUT, CLANG_BUILD, run, run_and_prove

LINKINGS = pytest.mark.parametrize("flags", [[], ["-static"], ["-static-pie", "-fPIE"]], ids=["so", "static", "pie"])


@LINKINGS
@pytest.mark.parametrize("source", ["plain.c", "plain.cpp", "own_operators.cpp"])
def test_a_threaded_program_links_and_runs(build, source, flags):
    run_and_prove(build(source, ARCHIVE, *flags))


def test_the_archive_from_clang_works(build):
    run_and_prove(build("plain.cpp", CLANG_BUILD / ARCHIVE.name, "-static"))


def test_a_static_program_has_no_part_of_glibcs_allocator(build, tmp_path):
    def linked_members(*flags):
        build("plain.c", *flags, "-static", f"-Wl,-Map={tmp_path}/map")
        return (tmp_path / "map").read_text()

    assert "libc.a(malloc.o)" in linked_members()
    assert "libc.a(malloc.o)" not in linked_members(ARCHIVE)


def test_the_archive_works_away_from_its_build(build, tmp_path):
    run_and_prove(build("plain.c", shutil.copy(ARCHIVE, tmp_path)))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@LINKINGS
def test_a_setuid_program_ignores_the_options(build, flags):
    program = build("plain.c", ARCHIVE, *flags)
    if os.statvfs(program).f_flag & os.ST_NOSUID:
        pytest.skip("the file system ignores setuid")
    assert "nonsense" in run(program, conf="stats=1,nonsense").stderr
    os.chown(program, 65534, -1)
    program.chmod(0o4755)
    assert run(program, conf="stats=1,nonsense,limit=1m").stderr == ""


@LINKINGS
@pytest.mark.parametrize("conf", ["", "gc=collect", "stop=signal"])
def test_the_collector_works_from_the_archive(build, flags, conf):
    result = run_and_prove(build("collecting.c", f"-I{CHECKOUT}/src/include", ARCHIVE, *flags), conf=conf)
    assert "(refused 0)" in result.stderr


@pytest.mark.parametrize("conf", ["", "checks=full"])
def test_a_library_whose_fork_handler_runs_after_ours_may_wait_for_an_allocation(build, conf):
    library = build("locking_library.c", "-Wl,-z,nodelete", name="locking.so")
    run_and_prove(build("host.c", ARCHIVE, "-Wl,--no-as-needed", library), "run", library, conf=conf)
