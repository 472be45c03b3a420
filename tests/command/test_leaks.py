"""What `pacmalloc leaks` finds, and what it calls it."""

import re
import shutil
from pathlib import Path

import pytest

from programs.real_programs import git, python3, redis_server, sqlite3
from support.reports import LEAKED, OPTIMISED, functions, leaks_of, report_on, stack_from, total
from support.running import COMMAND, run

SOURCES = Path(__file__).with_name("sources")
# At valgrind's usual low addresses, plain numbers point into big blocks and make them "possibly lost".
VALGRIND = ["valgrind", "--aspace-minaddr=0x200000000", "--undef-value-errors=no", "--run-libc-freeres=no"]


def lost_under_valgrind(log, kind):
    found = re.findall(rf"{kind} lost: ([\d,]+) bytes in ([\d,]+) blocks", log.replace(",", ""))
    assert found or "no leaks are possible" in log
    return sum(int(size) for size, _ in found), sum(int(blocks) for _, blocks in found)


@pytest.mark.parametrize("flags", [(), ("--checks=full",), ("--stop=signal",)], ids=str)
def test_bytes_and_blocks_agree_with_valgrind(build, flags):
    program = build("shapes.c", *OPTIMISED)
    log = run(*VALGRIND, program).stderr
    process = leaks_of(program, flags=flags).process
    assert total(process["direct_leaks"]) == lost_under_valgrind(log, "definitely")
    assert total(process["indirect_leaks"]) == lost_under_valgrind(log, "indirectly") == (40000, 1000)
    sizes = [stack["bytes"] for stack in process["direct_leaks"]["stacks"]]
    assert sizes == sorted(sizes, reverse=True)
    assert total(stack_from(process["indirect_leaks"], "make_list")) == (999 * 40, 999)


@pytest.mark.parametrize("program", [python3, sqlite3, git, redis_server])
def test_a_real_program_has_no_false_leak(program, tmp_path):
    """Where there is a leak, valgrind runs the same commands, and has to find as much."""
    found, logs = [], []

    def traced(*command, **options):
        result = leaks_of(*command, status=None, **options)
        assert result.returncode in (0, LEAKED), result.stderr
        assert result.report["processes"] and not any(each["refusal"] for each in result.report["processes"])
        found.extend(each[kind]["bytes"] for each in result.report["processes"] for kind in each if "_leaks" in kind)
        return result

    def under_valgrind(*command, **options):
        result = run(*VALGRIND, "--trace-children=yes", *command, **options)
        logs.append(result.stderr)
        return result

    for folder in ("ours", "theirs"):
        (tmp_path / folder).mkdir()
    assert len(program(traced, tmp_path / "ours")) > 20
    if sum(found) > 0:
        program(under_valgrind, tmp_path / "theirs")
        assert sum(found) <= sum(lost_under_valgrind("".join(logs), kind)[0] for kind in ("definitely", "indirectly"))


@pytest.mark.parametrize(
    "flags",
    [
        OPTIMISED,
        ("-g", "-O0"),
        (*OPTIMISED, "-no-pie", "-gdwarf-4"),
        (*OPTIMISED, "-gsplit-dwarf"),
        (*OPTIMISED, "-gsplit-dwarf", "-gdwarf-4"),
    ],
    ids=str,
)
def test_every_frame_to_main_has_its_file_and_line(build, flags):
    result = leaks_of(build("deep.cpp", *flags))
    (stack,) = result.process["direct_leaks"]["stacks"]
    marks = {line.split("// ")[-1].strip(): number for number, line in enumerate((SOURCES / "deep.cpp").open(), 1)}
    names = ["fill", "inlined", "third", "second", "first", "main"]
    assert functions(stack) == ["shop::Basket<long>::fill(int)", *names[1:]]
    assert [(each["file"], each["line"]) for each in stack["frames"]] == [
        (str(SOURCES / "deep.cpp"), marks[name]) for name in names
    ]
    assert [frame["inlined"] for frame in stack["frames"]] == [name == "inlined" for name in names]
    assert "Direct leak of 80 bytes in 1 block" in result.stderr and f"deep.cpp:{marks['fill']}" in result.stderr


def test_both_of_rusts_manglings_are_read(build):
    stacks = leaks_of(build("mangled.c", "-O1")).process["direct_leaks"]["stacks"]
    assert [functions(stack)[0] for stack in stacks] == ["shop::Cache<T>::fill", "<shop::Cache<u8>>::lose"]


def test_an_unloaded_plug_in_is_not_taken_for_the_next(build):
    plug_ins = [
        build("plug_in.c", *OPTIMISED, f"-DNAME=in_{name}", f"-DSIZE={size}", name=f"{name}.so")
        for name, size in (("a", 100), ("b", 200))
    ]
    result = leaks_of(build("host.c", *OPTIMISED), *plug_ins)
    assert len(set(result.stdout.split())) == 1, "both were to be at one address"
    for name, size, path in zip(("in_a", "in_b"), (100, 200), plug_ins):
        stack = stack_from(result.process["direct_leaks"], name)
        assert (stack["bytes"], stack["frames"][0]["module"], functions(stack)[-1]) == (size, str(path), "main")


def test_a_stripped_program_is_resolved_later(build, tmp_path):
    program = build("deep.cpp", *OPTIMISED, "-Wl,--build-id=0xabcdef0123456789")
    debug_file = tmp_path / "debug/.build-id/ab/cdef0123456789.debug"
    debug_file.parent.mkdir(parents=True)
    run("objcopy", "--only-keep-debug", program, debug_file)
    run("strip", program)
    result = leaks_of(program, flags=["--save", tmp_path / "dump"])
    frame = result.process["direct_leaks"]["stacks"][0]["frames"][0]
    assert (frame["function"], frame["module"], frame["build_id"]) == (None, str(program), "abcdef0123456789")
    assert f"{program}+{frame['offset']:#x} (build id abcdef0123456789)" in result.stderr
    assert "fill" in run("addr2line", "-fe", debug_file, hex(frame["offset"])).stdout

    shutil.copy("/bin/ls", program)  # as after an upgrade
    later = report_on("show", "--debug-dir", tmp_path / "debug", tmp_path / "dump").process
    assert functions(later["direct_leaks"]["stacks"][0])[1:] == ["inlined", "third", "second", "first", "main"]


def test_cost_follows_live_blocks_and_not_calls(build, tmp_path):
    program = build("pairs.c", *OPTIMISED)

    def measure(pairs):
        result = run(COMMAND, "leaks", "--save", tmp_path / "dump", "--", program, pairs, status=LEAKED)
        assert "Direct leak of 100 bytes in 1 block" in result.stderr
        return int(result.stdout.split()[0]), (tmp_path / "dump").stat().st_size

    (few_kib, few_bytes), (many_kib, many_bytes) = measure(10**5), measure(10**8)
    assert many_kib <= few_kib + 1024 and many_bytes <= few_bytes + 100


def test_a_clean_program_gets_one_line_and_its_own_status():
    result = leaks_of("echo", "hello", status=0)
    assert result.stdout == "hello\n"
    assert re.fullmatch(r"pacmalloc: process \d+ \(echo hello\): no leaks\n", result.stderr)


def test_an_unaligned_pointer_keeps_its_block(build):
    assert total(leaks_of(build("packed.c", *OPTIMISED)).process["direct_leaks"]) == (77, 1)
