"""A program that was written against the last release keeps working. released/ describes that release."""

import math
import re
from xml.etree import ElementTree

import pytest

from support.running import BUILD, CHECKOUT, LIBRARY, run

RELEASED = CHECKOUT / "tests/project/released"
CLIENT = CHECKOUT / "tests/project/sources/released_client.c"
DESCRIBE = ["abidw", "--headers-dir", "src/include", "--drop-private-types", "--exported-interfaces-only"]


def growable_structures(tree):
    """The caller passes the size of these, so they may grow at the end."""
    found = [each for each in tree.iter("class-decl") if each.get("size-in-bits")]
    return [each for each in found if re.fullmatch(r"pac_.*(stats|footprint|options|layout)", each.get("name"))]


def differences_from(released, folder):
    """abidiff can be told to allow growth, but then overlooks other changes. So the new fields are cut off instead."""
    current = ElementTree.ElementTree(ElementTree.fromstring(run(*DESCRIBE, LIBRARY, cwd=CHECKOUT).stdout))
    sizes = {each.get("name"): int(each.get("size-in-bits")) for each in growable_structures(released)}
    for structure in growable_structures(current):
        size = min(int(structure.get("size-in-bits")), sizes.get(structure.get("name"), math.inf))
        structure[:] = [field for field in structure if int(field.get("layout-offset-in-bits")) < size]
        structure.set("size-in-bits", str(size))
    released.write(folder / "released.abi")
    current.write(folder / "current.abi")
    flags = ["--no-added-syms", "--exported-interfaces-only", "--suppressions", RELEASED / "private.abignore"]
    result = run("abidiff", *flags, folder / "released.abi", folder / "current.abi", status=None)
    return result.stdout + result.stderr if result.returncode else ""


@pytest.fixture
def released():
    return ElementTree.parse(RELEASED / "libpacmalloc.abi")


def statistics_in(tree):
    return next(each for each in growable_structures(tree) if each.get("name") == "pac_stats")


def test_the_abi_has_only_grown(released, tmp_path):
    assert differences_from(released, tmp_path) == ""


def test_a_moved_field_would_be_noticed(released, tmp_path):
    statistics_in(released)[1].set("layout-offset-in-bits", "72")
    assert "pac_stats" in differences_from(released, tmp_path)


def test_a_new_last_field_is_allowed(released, tmp_path):
    structure = statistics_in(released)
    structure.set("size-in-bits", structure[-1].get("layout-offset-in-bits"))
    del structure[-1]
    assert differences_from(released, tmp_path) == ""


def test_a_program_built_against_the_released_header_runs(build):
    headers = "".join(header.read_text() for header in RELEASED.glob("*.h"))
    functions = re.findall(r"^PAC_API .*?(pac_\w*[a-z])\(", headers, re.MULTILINE)
    assert set(functions) <= set(re.findall(r"\w+", CLIENT.read_text())) and functions
    run(build(CLIENT.name, f"-I{RELEASED}", f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lpacmalloc"))
