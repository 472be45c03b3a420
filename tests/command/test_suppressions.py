"""Suppression files in LeakSanitizer's format."""

import pytest

from support.reports import LEAKED, OPTIMISED, leaks_of, report_on, total
from support.running import COMMAND, run

RULES = "# known leaks\nleak:make_list\n\nleak:^lose_*_size$\nleak:no_such_function\n"
SAVED_AS = {
    "plain": RULES.encode(),
    "crlf": RULES.replace("\n", "\r\n").encode(),
    "cr": RULES.replace("\n", "\r").encode(),
    "bom": RULES.encode("utf-8-sig"),
    "utf-16": RULES.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": RULES.encode("utf-16-be"),
    "spaces": RULES.replace("leak:", " \tleak : ").replace("\n", "\u00a0 \n").rstrip().encode(),
    "latin-1": RULES.replace("known", "d\u00e9j\u00e0 vu").encode("latin-1"),
}


def test_rules_match_however_the_file_was_saved(build, tmp_path):
    everything = leaks_of(build("shapes.c", *OPTIMISED), flags=["--save", tmp_path / "dump"]).process
    each_size = sum(3**power for power in range(16))
    for name, contents in SAVED_AS.items():
        (tmp_path / name).write_bytes(contents)
        result = report_on("show", "--suppressions", tmp_path / name, tmp_path / "dump")
        assert [total(rule) for rule in result.report["suppressions"]] == [(40000, 1000), (each_size, 16), (0, 0)], name
        assert result.process["direct_leaks"]["bytes"] == everything["direct_leaks"]["bytes"] - each_size - 40
        assert f"{name}:5: leak:no_such_function is unused" in result.stdout


@pytest.mark.parametrize(
    "library, status", [("libwidget.so.1.2", 0), ("libwidget-3.so.10", 0), ("libgadget.so.1", LEAKED)]
)
def test_a_wildcard_covers_every_version_of_a_library(build, library, status, tmp_path):
    (tmp_path / "rules").write_text("leak:libwidget*.so*")
    plug_in = build("plug_in.c", "-s", name=library)
    leaks_of(build("host.c", *OPTIMISED), plug_in, flags=["--suppressions", tmp_path / "rules"], status=status)


@pytest.mark.parametrize(
    "contents, message",
    [(b"leak:a\nlek:b", 'rules:2: expected leak:PATTERN, and found "lek:b"'), (b"\nleak: ", "rules:2: there is no"),
     (b"leak:a\0\0\1", "not a text file"), (b"#" * (5 << 20), "longer than")],
    ids=["kind", "empty", "binary", "huge"],
)
def test_a_bad_file_is_named_before_the_program_runs(contents, message, tmp_path):
    (tmp_path / "rules").write_bytes(contents)
    result = run(COMMAND, "leaks", "--suppressions", tmp_path / "rules", "--", "echo", "ran", status=125)
    assert message in result.stderr and result.stdout == ""
