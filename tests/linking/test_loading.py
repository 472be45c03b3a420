"""The shared library among other libraries: who runs first, plug-ins, and other heaps."""

import shutil
import signal

import pytest

from support.running import BUILD, CLANG_BUILD, LIBRARY, run, run_and_prove

LINKED_TO_PACMALLOC = [f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-Wl,--no-as-needed", "-lpacmalloc"]


@pytest.mark.parametrize("source", ["plain.c", "plain.cpp", "own_operators.cpp", "own_malloc.cpp"])
def test_a_program_runs_on_glibc_and_on_both_builds(build, source):
    program = build(source)
    run(program)
    run_and_prove(program, preload=[LIBRARY])
    run_and_prove(program, preload=[CLANG_BUILD / LIBRARY.name])


def test_linking_the_shared_library_replaces_malloc(build):
    run_and_prove(build("plain.cpp", *LINKED_TO_PACMALLOC))


def test_wrappers_that_allocate_cause_no_recursion(build):
    program, wrapper = build("plain.c"), build("wrapper.c", name="wrapper.so")
    run_and_prove(program, preload=[LIBRARY, wrapper])
    run_and_prove(program, preload=[wrapper, LIBRARY])


@pytest.mark.parametrize("first", range(6), ids=["constructor", "atfork", "atexit", "setspecific", "dlopen", "stdio"])
def test_the_first_call_and_fork_handlers_may_come_before_our_constructor(build, first):
    """Of the libraries that ask to be first, the loader obeys the one that it loaded last."""
    early = build("early.c", f"-DFIRST={first}", "-Wl,-z,initfirst", name="early.so")
    run_and_prove(build("plain.c"), preload=[LIBRARY, early])


def test_a_library_may_allocate_under_the_lock_that_its_fork_handler_takes(build):
    library = build("locking_library.c", "-Wl,-z,nodelete", name="locking.so")
    run_and_prove(build("host.c", "-Wl,--no-as-needed", library), "run", library, preload=[LIBRARY])


def test_a_program_may_exit_in_the_middle_of_another_threads_fork(build):
    run_and_prove(build("exit_in_fork.c"), preload=[LIBRARY])


def test_a_plug_in_linked_to_pacmalloc_loads_into_a_glibc_program(build):
    plug_in = build("plug_in.c", "-DCALLS_PACMALLOC", *LINKED_TO_PACMALLOC, name="plug_in.so")
    run_and_prove(build("host.c"), "run", plug_in, plug_in)


def test_dozens_of_libraries_with_tls_come_and_go(build, tmp_path):
    plug_in = build("plug_in.c", name="plug_in.so")
    copies = [shutil.copy(plug_in, tmp_path / f"{number}.so") for number in range(40)]
    host = build("host.c")
    run_and_prove(host, "run", *copies, preload=[LIBRARY])
    run_and_prove(host, "take", *copies, preload=[LIBRARY])


def test_cplusplus_loaded_by_a_c_host_gets_its_handler_and_exception(build):
    run_and_prove(build("host.c"), "run", build("plain.cpp", name="plug_in.so"), preload=[LIBRARY])


def test_operator_new_says_why_it_cannot_throw(build):
    result = run(build("new_from_c.c"), preload=[LIBRARY], status=-signal.SIGABRT)
    assert "found no C++ runtime to throw std::bad_alloc" in result.stderr


def test_a_deep_bound_plug_in_can_free_our_blocks_if_it_links_to_us(build):
    plug_in = build("plug_in.c", *LINKED_TO_PACMALLOC, name="plug_in.so")
    run_and_prove(build("host.c"), "trade", plug_in, preload=[LIBRARY])


@pytest.mark.parametrize("mebibytes", [64, 256, 4096])
def test_a_program_starts_under_an_address_space_limit(build, mebibytes):
    script = f'ulimit -v {mebibytes * 1024} && exec "$0"'
    run_and_prove("sh", "-c", script, build("plain.c"), preload=[LIBRARY])
