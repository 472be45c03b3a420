"""Keeps dumps out of the checkout."""

import pytest


@pytest.fixture(autouse=True)
def own_directory(tmp_path_factory, monkeypatch):
    """A process that cannot reach the command, as when a test has killed that, writes a dump where it started."""
    monkeypatch.chdir(tmp_path_factory.mktemp("current"))
