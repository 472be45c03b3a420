"""Under qemu-user, the collector refuses where /proc would mislead it."""

from support.platforms import ARM64
from support.running import run


def test_nothing_is_collected_if_the_emulator_moves_the_programs_addresses():
    program = ARM64.build / "tests/gc_test_roots"
    result = run(*ARM64.runner, "-B", 1 << 44, program, "static_data_is_a_root", status=None)
    assert "pacmalloc: collecting nothing, because /proc/self/maps cannot be read" in result.stderr
