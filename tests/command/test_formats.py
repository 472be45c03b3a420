"""Every release reads the dumps of earlier ones, whole. The files under stored/ never change."""

import json
import re
from pathlib import Path

import pytest

from support.reports import report_on
from support.running import CHECKOUT, COMMAND, run

STORED = Path(__file__).with_name("stored")


def is_within(old, new):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def keys_in(value):
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return set(value if isinstance(value, dict) else ()).union(*map(keys_in, parts))


@pytest.mark.parametrize("dump", sorted(STORED.glob("*.dump")), ids=lambda path: path.stem)
def test_a_stored_dump_gives_the_report_that_it_gave(dump):
    assert is_within(json.loads(dump.with_suffix(".json").read_text()), report_on("show", dump).report)


def test_unknown_lines_are_ignored_and_a_newer_version_is_refused(tmp_path):
    text = (STORED / "version-1.dump").read_text()
    (tmp_path / "longer").write_text(text.replace("\nend\n", "\nweather 3 fine\nend\n"))
    assert report_on("show", tmp_path / "longer").report == report_on("show", STORED / "version-1.dump").report
    (tmp_path / "newer").write_text(text.replace("pacmalloc-dump 1", "pacmalloc-dump 999"))
    assert "newer format" in run(COMMAND, "show", tmp_path / "newer", status=125).stderr


@pytest.mark.parametrize(
    "lines, message",
    [
        ("moment 1 1 1 1\n" * 4097, "more than 4096 moments"),
        ("moment 1 1 1 1\n" + "share 0 1\n" * 65, "more than 64 shares"),
        ("module 1 0 0 0 0 a\n" + "name 1 1 f\n" * 1025, "more than 1024 names"),
        ("moment 2 1 1 1\nmoment 1 1 1 1\n", "goes backwards"),
        ("calls 0 99999999999999999999999 1 1 1\n", "impossibly large"),
        ("share 0 1\n", "before any moment"),
        ("source 1 a.c\n", "before any name"),
    ],
    ids=lambda text: text[:20],
)
def test_a_dump_past_a_limit_is_refused_at_that_line(lines, message, tmp_path):
    (tmp_path / "dump").write_text(f"pacmalloc-dump 1\n{lines}end\n")
    errors = run(COMMAND, "show", tmp_path / "dump", status=125).stderr
    assert f"dump:{len(lines.splitlines()) + 1}: " in errors and message in errors


def test_every_key_and_kind_of_line_is_documented():
    page = (CHECKOUT / "docs/formats.md").read_text()
    dumps = sorted(STORED.glob("*.dump"))
    keys = keys_in([report_on("show", *dumps).report, report_on("diff", *dumps).report])
    keywords = {line.split()[0] for dump in dumps for line in dump.read_text().splitlines()}
    known = set(re.findall(r'^    \{"([\w-]+)", \w+, read_', (CHECKOUT / "src/cli/model/dump.c").read_text(), re.M))
    assert len(keys) > 60 and len(known) > 25 and known - keywords <= {"dry-run", "misjudged"}
    assert [word for word in keys if f"`{word}`" not in page] == []
    assert [word for word in keywords | known if f"`{word}" not in page] == []


def test_the_largest_of_very_many_calls_are_listed_in_order(tmp_path):
    counts = [number * 7919 % 5003 + 1 for number in range(5003)]
    lines = "".join(f"stack {n} 0 0 {n}\ncalls {n} {6000 - c} {c * 1024} 0 0\n" for n, c in enumerate(counts, 1))
    (tmp_path / "dump").write_text(f"pacmalloc-dump 1\ncounted\n{lines}end\n")
    result = report_on("show", "--top", 3000, tmp_path / "dump")
    assert [stack["blocks"] for stack in result.process["allocations"]["stacks"]] == list(range(5003, 4003, -1))
    assert [stack["blocks"] for stack in result.process["allocated"]["stacks"]] == list(range(1, 1001))
    assert re.findall(r"Most calls: .* in (\d+) blocks", result.stdout) == [str(5003 - n) for n in range(3000)]
