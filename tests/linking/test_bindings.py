"""Lookups that go past the global scope: RTLD_DEEPBIND, dlmopen and handles; and PLT stubs that stand for malloc."""

import signal
from functools import partial

import pytest

from support.platforms import arm64
from support.reports import report_on
from support.running import ARCHIVE, CLANG_BUILD, LIBRARY, MEMCHECK, run, run_and_prove

WAYS = pytest.mark.parametrize("how", ["lazy", "now", "namespace"])
PLUG_IN_FUNCTIONS = ["keeps_its_own_bindings", "sees_errno", "runs_threads", "forks", "opens_a_namespace"]
RUNPATH = "-Wl,--enable-new-dtags,-rpath,$ORIGIN/below"
NOT_PIE = ["-no-pie", "-fno-pie"]

prove = partial(run_and_prove, preload=[LIBRARY])


@pytest.fixture
def host(build):
    return build("trading_host.c", "-rdynamic", name="host")


@pytest.fixture
def plug_in(build):
    return build("trading_plug_in.c", name="plug_in.so")


@WAYS
@pytest.mark.parametrize("function", PLUG_IN_FUNCTIONS)
def test_a_plug_in_shares_the_heap(host, plug_in, how, function):
    prove(host, how, function, plug_in)


@WAYS
def test_a_plug_in_shares_the_heap_of_clangs_build(host, plug_in, how):
    prove(host, how, "sees_errno", plug_in, preload=[CLANG_BUILD / LIBRARY.name])


@WAYS
@pytest.mark.parametrize("conf", ["checks=full", "gc=quarantine"])
def test_a_plug_in_shares_the_heap_in_other_modes(build, how, conf):
    plug_in = build("plain.cpp", name="plug_in.so")
    prove(build("trading_host.c"), how, "plug_in_main", plug_in, conf=conf)


@WAYS
def test_a_plug_in_brings_its_cplusplus_runtime(build, host, how):
    prove(host, how, "plug_in_main", build("plain.cpp", name="plug_in.so"))


@WAYS
def test_a_plug_in_keeps_its_own_malloc(build, host, how):
    prove(host, how, "plug_in_main", build("own_malloc_plug_in.c", name="plug_in.so"))


@WAYS
def test_a_plug_in_shares_the_heap_behind_another_preload(build, plug_in, how):
    host = build("trading_host.c", *NOT_PIE)
    prove(host, how, "sees_errno", plug_in, preload=[build("counting_malloc.c", name="counting.so"), LIBRARY])


def test_more_namespaces_come_and_go_than_can_exist_at_once(host, plug_in):
    prove(host, "namespace", "sees_errno", *[plug_in] * 20)


@pytest.mark.parametrize("library", [LIBRARY, CLANG_BUILD / LIBRARY.name], ids=["gcc", "clang"])
def test_names_are_resolved_from_the_real_caller(build, tmp_path, library):
    (tmp_path / "below").mkdir()
    build("trading_plug_in.c", name="below/hidden.so")
    prove(build("host.c"), "run", build("opener.c", RUNPATH, name="opener.so"), preload=[library])


@pytest.mark.parametrize("page_kib", [4, 64])
def test_all_of_that_holds_on_arm64(request, tmp_path, page_kib):
    platform = arm64(page_kib)

    def cross_build(source, name, *flags):
        path = request.path.with_name("sources") / source
        run("aarch64-linux-gnu-gcc", "-D_GNU_SOURCE", "-fno-builtin", "-o", tmp_path / name, path, *flags)
        return tmp_path / name

    (tmp_path / "below").mkdir()
    plug_in = cross_build("trading_plug_in.c", "below/hidden.so", "-shared", "-fPIC")
    opener = cross_build("opener.c", "opener.so", "-shared", "-fPIC", RUNPATH)
    emulator = [*platform.runner, "-E", f"LD_PRELOAD={LIBRARY.name}", "-E", f"LD_LIBRARY_PATH={platform.build}"]
    host = cross_build("trading_host.c", "trading_host", "-rdynamic")
    for how in ("lazy", "namespace"):
        run_and_prove(*emulator, host, how, "sees_errno", plug_in)
    run_and_prove(*emulator, cross_build("host.c", "host"), "run", opener)


@pytest.mark.parametrize("way", ["handle", "namespace", "older"])
def test_blocks_are_traded_through_a_handle(build, way):
    prove(build("crossing.c"), way)


@pytest.mark.parametrize("way", ["handle", "namespace"])
def test_memcheck_finds_nothing_wrong_with_the_rebinding(build, way):
    run(*MEMCHECK, build("crossing.c"), way, preload=[LIBRARY])


def test_a_refused_rebinding_is_reported_and_glibcs_blocks_still_go_back(build):
    assert "the kernel refused mprotect" in run(build("crossing.c"), "refused", preload=[LIBRARY]).stderr


def test_an_auditors_libc_is_left_alone_and_later_namespaces_still_share(build):
    prove(build("crossing.c"), "namespace", env={"LD_AUDIT": str(build("auditor.c", name="auditor.so"))})


def test_full_checks_hand_glibcs_own_blocks_back(build):
    prove(build("crossing.c"), "older", conf="checks=full")


def test_the_archive_names_a_namespace_as_the_cause_of_a_foreign_block(build):
    assert "made by dlmopen" in run(build("crossing.c", ARCHIVE), "namespace", status=-signal.SIGABRT).stderr


def test_with_the_archive_a_deep_bound_plug_ins_blocks_return_to_glibc(build):
    run_and_prove(build("host.c", ARCHIVE), "take", build("plug_in.c", name="plug_in.so"))


def test_a_program_on_glibc_stays_there_when_a_plug_in_brings_pacmalloc(build, tmp_path):
    """The opener's own deep binding leads it to our dlopen."""
    (tmp_path / "below").mkdir()
    build("plug_in.c", name="below/hidden.so")
    linked = ["-Wl,--no-as-needed", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}"]
    opener = build("opener.c", RUNPATH, *linked, name="opener.so")
    last = build("trading_plug_in.c", "-Dkeeps_its_own_bindings=plug_in_main", name="last.so")
    run_and_prove(build("trading_host.c", "-Wl,-z,now"), "now", "plug_in_main", opener, last)


@pytest.mark.parametrize("has_wrapper", [False, True], ids=["alone", "behind a wrapper"])
def test_nothrow_new_looks_for_a_runtime_only_when_it_fails(build, has_wrapper):
    wrappers = [build("counting_malloc.c", name="counting.so")] if has_wrapper else []
    host = build("nothrow_host.c", "-rdynamic", *NOT_PIE)
    prove(host, build("plain.cpp", name="plug_in.so"), preload=[*wrappers, LIBRARY])


@pytest.mark.parametrize("hash_style", ["gnu", "sysv"])
def test_a_plt_stub_is_not_taken_for_a_malloc_of_the_programs_own(build, hash_style):
    flags = [*NOT_PIE, "-rdynamic", f"-Wl,--hash-style={hash_style}"]
    plug_in = build("plain.cpp", name="plug_in.so")
    assert not report_on("profile", "--", build("nothrow_host.c", *flags), plug_in).process["caveat"]
    assert "malloc of its own" in report_on("profile", "--", build("own_malloc.cpp", *flags)).process["caveat"]


def test_php_and_its_deep_bound_extensions_give_the_same_output(request):
    script = request.path.with_name("sources") / "extensions.php"
    expected = run("php", script).stdout
    assert len(expected.splitlines()) == 4
    for conf in ("", "checks=full"):
        assert prove("php", script, conf=conf).stdout == expected


def test_free_found_through_any_librarys_handle_is_ours():
    script = "import ctypes as c; m = c.CDLL('libm.so.6'); "
    script += "m.strdup.restype = c.c_void_p; m.free(c.c_void_p(m.strdup(b'x')))"
    run_and_prove("/usr/bin/python3", "-c", script, preload=[LIBRARY])


def test_a_library_keeps_its_own_function_named_times(build):
    prove(build("own_times.c", build("own_times.c", "-DLIBRARY", name="libtimes.so")))
