"""Lets scripts/test build only what the selected tests need. It has pytest collect them twice: the first time, with
nothing built, writes the plan to $TEST_PLAN_TO, and the second reads it from $TEST_PLAN. Each line of a plan is a build
directory and a target."""

import os
import re
from pathlib import Path

from support.platforms import ARM64, NEW_GLIBC
from support.running import BUILD, CHECKOUT, CLANG_BUILD

IS_PLANNING = "TEST_PLAN_TO" in os.environ
PLAN = Path(os.environ["TEST_PLAN"]).read_text().splitlines() if "TEST_PLAN" in os.environ else None

# What runs unless more is asked for. It needs a compiler and cmocka.
CORE = re.compile(r"tests/((base|os|heap|shim|typed)/test_\w+\.(c|cpp)|project/test_layers\.py)")
NEEDS_NO_BUILD = ("test_layers.py", "test_models.py")


def is_core(path):
    return bool(CORE.fullmatch(str(path.relative_to(CHECKOUT))))


def is_built(platform, program):
    """A program that is outside the plan may be stale."""
    if IS_PLANNING or not program.exists():
        return False
    return PLAN is None or f"{platform.build.name} tests/{program.name}" in PLAN


def cases_named_in(source):
    return re.findall(r"^TEST\w*\((\w+)", source.read_text(), re.MULTILINE)


def needs_of_program(platform, program):
    targets = [f"tests/{program.name}", "libraries"]
    targets += ["tests/libgc_library.so", "tests/libno_free.so"] if program.name.startswith("gc_") else []
    targets += ["shim/libgc/libgc.so.1"] if program.name.startswith("libgc_") else []
    return [f"{platform.build.name} {each}" for each in targets] + ["build-new-libc all"] * (platform is NEW_GLIBC)


def needs_of_module(module):
    """A test in Python may run anything in the native build, and in any other that its module names."""
    others = {"CLANG_BUILD": CLANG_BUILD.name, "ARM64": ARM64.build.name, "NEW_GLIBC": "build-new-libc"}
    builds = [BUILD.name] + [directory for name, directory in others.items() if hasattr(module, name)]
    return [] if module.__file__.endswith(NEEDS_NO_BUILD) else [f"{directory} all" for directory in builds]


def write(needs):
    Path(os.environ["TEST_PLAN_TO"]).write_text("".join(f"{line}\n" for line in sorted(set(needs))))
