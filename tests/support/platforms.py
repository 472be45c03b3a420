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
        "churning_large_buffers",
        "untouched_callocs",
    ]
)
EMULATED = "base_|os_|heap_test_(checkers|model|tiers)|shim_test_(contract|statistics)|gc_test_(graphs|roots|stacks)"


def arm64(page_kib, also=""):
    runner = ("qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-p", page_kib * 1024)
    return Platform(f"arm64-{page_kib}k", CHECKOUT / "build-arm64", runner, EMULATED + also, BEYOND_THE_EMULATOR)


NATIVE = Platform("", BUILD)
ARM64 = arm64(4, also="|typed_test_(model|scopes|threads)")
PLATFORMS = [
    NATIVE,
    Platform("musl", CHECKOUT / "build-musl", unwanted="heap_test_faults .*full|eight_gibibytes"),
    ARM64,
    arm64(16),
    arm64(64, also="|heap_test_faults each_system_call"),
]
