"""Every release reads the dumps of earlier ones, whole. The files under stored/ never change."""

import json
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


def test_every_key_and_kind_of_line_is_documented():
    page = (CHECKOUT / "docs/formats.md").read_text()
    keys = keys_in(report_on("show", STORED / "version-1.dump").report)
    keywords = {line.split()[0] for line in (STORED / "version-1.dump").read_text().splitlines()}
    assert len(keys) > 40 and len(keywords) == 17
    assert [word for word in keys if f"`{word}`" not in page] == []
    assert [word for word in keywords if f"`{word}" not in page] == []
