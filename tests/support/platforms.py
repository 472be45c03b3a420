"""The platforms that the C tests run on."""

import re
from dataclasses import dataclass
from pathlib import Path

from support.running import BUILD, CHECKOUT


@dataclass(frozen=True)
class Platform:
    name: str
    build: Path
    runner: tuple = ()
    wanted: str = ""  # matches the start of "program case setting"
    unwanted: str = "(?!)"  # matches anywhere in that
    missing: str = ""  # why its cases are skipped, if they are

    @property
    def is_cross(self):
        return self.build != BUILD

    def builds(self, source):
        """As tests/meson.build has it."""
        is_for_x86 = source.stem in ("test_crowds", "test_socket_errors", "test_waits")
        needs_libraries = source.suffix == ".cpp" or source.parent.name == "libgc"
        return not (self.is_cross and needs_libraries or self.name.startswith("arm64") and is_for_x86)

    def takes(self, *words):
        return re.match(self.wanted, " ".join(words)) and not re.search(self.unwanted, " ".join(words))


# qemu-user has no ptrace, and adds its own memory, faults and clock calls to what a test measures.
BEYOND_THE_EMULATOR = "|".join(
    [
        " gc=collect$",
        "not_dumpable",
        "each_system_call_of_a_collection",
        "a_large_block_grows_without_being_copied",
        "an_aligned_mapping_takes_only_its_own_size",
        "churning_large_buffers|pieces_of_a_cached_mapping",
        "untouched_callocs",
        "the_window_grows|more_than_a_header_can_say|parts_of_the_footprint|addresses_are_used_again",
        "phases_of_growth.* checks=full",  # too slow
        "managed_.* checks=full|never_polls|has_been_named|long_chain",  # likewise
        "hold_no_memory",
    ]
)
EMULATED = "base_|os_|heap_test_(checkers|model|tiers)|shim_test_(contract|statistics)|gc_test_(graphs|roots|stacks)"
EMULATED += "|gc_test_sieve"
TOO_SLOW_TO_REPEAT = "heap_test_faults .*full|eight_gibibytes"
TOO_SLOW_TO_REPEAT += "|managed_test_(marking|memory|pressure|shapes)|managed_.*=full"


def arm64(page_kib, also=""):
    runner = ("qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-p", page_kib * 1024)
    return Platform(f"arm64-{page_kib}k", CHECKOUT / "build-arm64", runner, EMULATED + also, BEYOND_THE_EMULATOR)


def new_glibc():
    """The native programs under the loader of Debian 13, which scripts/test unpacks. Its flag overrides
    LD_LIBRARY_PATH, through which the preload is found."""
    folder = CHECKOUT / "build-new-libc/lib"
    loader = folder / "ld-linux-x86-64.so.2"
    missing = "" if loader.exists() else "scripts/test could not fetch a newer glibc"
    return Platform("new-glibc", BUILD, (loader, "--library-path", f"{folder}:{BUILD}"), "shim_", missing=missing)


NEW_GLIBC = new_glibc()
NATIVE = Platform("", BUILD)
ARM64 = arm64(4, also="|typed_test_(model|scopes|threads)|managed_test_(graphs .*(brief|nursery)|threads|weak)")
PLATFORMS = [
    NATIVE,
    NEW_GLIBC,
    Platform("musl", CHECKOUT / "build-musl", unwanted=TOO_SLOW_TO_REPEAT),
    ARM64,
    arm64(16),
    arm64(64, also="|heap_test_faults each_system_call"),
]
