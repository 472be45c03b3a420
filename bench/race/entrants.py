"""Who races in each kind of benchmark. Each function chooses from, or builds on, the allocators that were given."""

from collections.abc import Callable
from dataclasses import replace

from race.allocators import GLIBC, OURS, Allocator

Entrants = Callable[[dict[str, Allocator]], list[Allocator]]

HEAPTRACK = "heaptrack"


def everyone(allocators: dict[str, Allocator]) -> list[Allocator]:
    return list(allocators.values())


def with_huge_page_options(allocators: dict[str, Allocator]) -> list[Allocator]:
    """Shows how much of a lead is the allocator's, and how much the huge pages'."""
    return [
        *allocators.values(),
        replace(allocators[GLIBC], name="glibc+thp", tuning=(("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"),)),
        replace(allocators["jemalloc"], name="jemalloc+thp", tuning=(("MALLOC_CONF", "thp:always"),)),
        replace(allocators[OURS], name="pacmalloc-thp", options="huge_pages=0"),
    ]


def trimmers(allocators: dict[str, Allocator]) -> list[Allocator]:
    """The other peers have no malloc_trim, so the call would go to glibc's empty heap."""
    return [each for each in allocators.values() if each.is_pacmalloc or each.name == GLIBC]


def ours_alone(allocators: dict[str, Allocator]) -> list[Allocator]:
    return [allocators[OURS]]


def collectors(allocators: dict[str, Allocator]) -> list[Allocator]:
    return [allocators[OURS], replace(allocators[GLIBC], name="bdwgc")]


def tracers(allocators: dict[str, Allocator]) -> list[Allocator]:
    """The command's times include its report. heaptrack's analysis is a later step, and is not counted."""
    ours = allocators[OURS]
    command = str(ours.library.resolve().with_name("pacmalloc"))
    return [
        ours,
        replace(ours, name="leaks", tool=(command, "leaks", "--")),
        replace(ours, name="profile", tool=(command, "profile", "--")),
        replace(allocators[GLIBC], name=HEAPTRACK, tool=("heaptrack", "--output", "trace")),
    ]


def samplers(allocators: dict[str, Allocator]) -> list[Allocator]:
    """The twin is plain pacmalloc again, and shows the noise."""
    ours = allocators[OURS]
    return [ours, replace(ours, name="twin"), replace(ours, name="sampled", options="profile=1,sample=512k")]


def quarantines(allocators: dict[str, Allocator]) -> list[Allocator]:
    """The second shows what more memory buys."""
    ours = allocators[OURS]
    roomy = replace(ours, name="overhead-100", options="gc=quarantine,gc_overhead=100")
    return [ours, replace(ours, name="quarantine", options="gc=quarantine"), roomy]


def in_modes(*modes: str) -> Entrants:
    """pacmalloc with each of these values of its gc option."""
    return lambda allocators: [replace(allocators[OURS], name=mode, options=f"gc={mode}") for mode in modes]


def collecting(allocators: dict[str, Allocator]) -> list[Allocator]:
    return [allocators[OURS], *in_modes("collect")(allocators)]


def tracing_modes(allocators: dict[str, Allocator]) -> list[Allocator]:
    return [allocators[OURS], *in_modes("collect", "quarantine")(allocators)]


def counters_on(heap: str) -> Entrants:
    """Typed blocks against the libraries that count references, with those on this allocator's heap."""
    return lambda allocators: [
        allocators[OURS],
        *(replace(allocators[heap], name=name) for name in ("talloc", "grcbox", "shared_ptr")),
    ]
