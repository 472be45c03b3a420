"""What the built libraries export, need and execute."""

import platform
import re

import pytest

from support.running import ARCHIVE, BUILD, CHECKOUT, CLANG_BUILD, LIBRARY, run

C_FUNCTIONS = """
    malloc free calloc realloc reallocarray posix_memalign aligned_alloc memalign valloc pvalloc malloc_usable_size
    free_sized free_aligned_sized mallinfo mallinfo2 malloc_info malloc_stats malloc_trim mallopt
    __libc_malloc __libc_free __libc_calloc __libc_realloc __libc_reallocarray __libc_memalign __libc_valloc
    __libc_pvalloc __libc_mallinfo __libc_mallopt
    __lsan_ignore_object __lsan_disable __lsan_enable __lsan_register_root_region __lsan_unregister_root_region
    __lsan_do_leak_check __lsan_do_recoverable_leak_check
""".split()
HEADERS = "".join(header.read_text() for header in (CHECKOUT / "src/include").iterdir())
API = re.findall(r"^PAC_API .*?(pac_\w+)\(", HEADERS, re.MULTILINE)

BUILDS = pytest.mark.parametrize("build", [BUILD, CLANG_BUILD], ids=["gcc", "clang"])


@BUILDS
@pytest.mark.parametrize("name, table, operator_count", [(LIBRARY.name, "-D", 20), (ARCHIVE.name, "-g", 16)])
def test_only_the_standard_names_and_the_api_are_exported(build, name, table, operator_count):
    symbols = set(re.findall(r"^\w+ \w (\w+)$", run("nm", table, "--defined-only", build / name).stdout, re.MULTILINE))
    operators = {symbol for symbol in symbols if re.match("_Z(nw|na|dl|da)", symbol)}
    assert len(operators) == operator_count
    # The last is the name of a version.
    wrappers = ["dlopen", "dlmopen", "getrusage", "mq_notify", "PACMALLOC"] if name == LIBRARY.name else []
    assert symbols - operators == set(C_FUNCTIONS + API + wrappers)


@BUILDS
def test_the_library_needs_libc_alone(build):
    needed = re.findall(r"\(NEEDED\).*\[(.*)\]", run("readelf", "-d", build / LIBRARY.name).stdout)
    assert [name for name in needed if not name.startswith("ld-linux")] == ["libc.so.6"]


@BUILDS
def test_thread_local_storage_is_small_enough_for_dlopen(build):
    segment = re.search(r"^ *TLS .*", run("readelf", "-lW", build / LIBRARY.name).stdout, re.MULTILINE)[0]
    assert int(segment.split()[5], 16) <= 64


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86-64 assembly")
@pytest.mark.parametrize("function", ["shim_malloc", "shim_free", "new_one", "delete_one", "delete_one_with"])
def test_a_fast_path_has_no_frame_call_or_atomic(function):
    address = re.search(rf"^(\w+) t {function}$", run("nm", LIBRARY).stdout, re.MULTILINE)[1]
    listing = run("objdump", "-d", "--no-show-raw-insn", f"--start-address=0x{address}", LIBRARY).stdout
    path = re.findall(r"^ +\w+:\t(.*)", listing[: listing.index("\tret")], re.MULTILINE)
    assert 10 < len(path) < 32
    assert [line for line in path if re.search(r"push|call|lock|xchg|fence|(sub|add) .*%rsp", line)] == []
