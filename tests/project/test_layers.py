"""Each folder includes only from those before it, and in the library only the OS layer speaks to the kernel."""

import re

from support.running import CHECKOUT

# Folders in one group do not know each other.
LAYERS = [
    ["src/include"],
    ["src/base"],
    ["src/os"],
    ["src/os/proc", "src/os/unwind"],
    ["src/os/stop"],
    ["src/heap/base"],
    ["src/heap/pages"],
    ["src/heap/tiers"],
    ["src/heap/shards"],
    ["src/heap/threads"],
    ["src/heap/slow"],
    ["src/heap/modes"],
    ["src/heap"],
    ["src/gc/space"],
    ["src/gc/mark"],
    ["src/gc/roots"],
    ["src/gc/quarantine"],
    ["src/gc"],
    ["src/typed"],
    ["src/managed/space"],
    ["src/managed/mark"],
    ["src/managed/young"],
    ["src/managed/cycle", "src/managed/moving"],
    ["src/managed"],
    ["src/inspect"],
    ["src/inspect/stacks"],
    ["src/inspect/record"],
    ["src/inspect/report"],
    ["src/api"],
    ["shim", "shim/libgc"],
    ["src/cli/common"],
    ["src/cli/model", "src/cli/process"],
    ["src/cli/output"],
    ["src/cli"],
]
RANKS = {CHECKOUT / folder: rank for rank, group in enumerate(LAYERS) for folder in group}
SOURCES = [path for top in ("src", "shim") for path in (CHECKOUT / top).rglob("*.[ch]")]


def included_by(source):
    for name in re.findall(r'#include "(.*)"', source.read_text()):
        candidates = [folder / name for folder in (source.parent, CHECKOUT / "src", CHECKOUT / "src/include")]
        yield next(path.resolve() for path in candidates if path.exists())


def test_includes_go_one_way():
    edges = [(source, header) for source in SOURCES for header in included_by(source) if header.parent != source.parent]
    assert len(edges) > 100
    assert [(source, header) for source, header in edges if RANKS[header.parent] >= RANKS[source.parent]] == []


def test_system_calls_and_platform_tests_stay_in_the_os_layer():
    pattern = re.compile(r"os_syscall|<sys/|<linux/|__x86_64__|__aarch64__|__GLIBC__")
    users = [source.relative_to(CHECKOUT) for source in SOURCES if pattern.search(source.read_text())]
    assert {source.parts[:2] for source in users} == {("src", "os"), ("src", "cli")}


def test_the_command_shares_only_the_base_with_the_library():
    headers = [header for source in SOURCES if "cli" in source.parts[-3:] for header in included_by(source)]
    assert {header.relative_to(CHECKOUT).parts[1] for header in headers} == {"base", "cli"}
