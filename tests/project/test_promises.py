"""A program that was written against the last release keeps working. released/ describes that release."""

import re

from support.running import BUILD, CHECKOUT, LIBRARY, run

RELEASED = CHECKOUT / "tests/project/released"
CLIENT = CHECKOUT / "tests/project/sources/released_client.c"


def differences_from(description):
    flags = ["--no-added-syms", "--exported-interfaces-only", "--suppressions", RELEASED / "private.abignore"]
    result = run("abidiff", *flags, description, LIBRARY, status=None)
    return result.stdout + result.stderr if result.returncode else ""


def test_the_abi_has_only_grown():
    assert differences_from(RELEASED / "libpacmalloc.abi") == ""


def test_a_changed_structure_would_be_noticed(tmp_path):
    text = (RELEASED / "libpacmalloc.abi").read_text()
    (tmp_path / "other.abi").write_text(text.replace("layout-offset-in-bits='128'", "layout-offset-in-bits='136'"))
    assert "pac_layout" in differences_from(tmp_path / "other.abi")


def test_a_program_built_against_the_released_header_runs(build):
    headers = "".join(header.read_text() for header in RELEASED.glob("*.h"))
    functions = re.findall(r"^PAC_API .*?(pac_\w*[a-z])\(", headers, re.MULTILINE)
    assert set(functions) <= set(re.findall(r"\w+", CLIENT.read_text())) and functions
    run(build(CLIENT.name, f"-I{RELEASED}", f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lpacmalloc"))
