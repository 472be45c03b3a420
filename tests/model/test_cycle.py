"""Spin checks the model of a concurrent cycle, and that the model needs each of its safeguards."""

import re
import shutil
from pathlib import Path

import pytest

from support.running import run

MODEL = Path(__file__).with_name("cycle.pml")
SAFEGUARDS = sorted(set(re.findall(r"def (WITHOUT_\w+)", MODEL.read_text())))


def verify(folder, *macros):
    shutil.copy(MODEL, folder)
    run("spin", "-a", *(f"-D{macro}" for macro in macros), MODEL.name, cwd=folder)
    run("cc", "-O1", "-w", "-DSAFETY", "-DNOFAIR", "-o", "pan", "pan.c", cwd=folder)
    return run("./pan", "-E", "-m2000000", cwd=folder).stdout


def test_nothing_reachable_is_freed(tmp_path):
    log = verify(tmp_path)
    assert "errors: 0" in log and "too small" not in log and "not completed" not in log
    assert set(re.findall(r'^\tcycle.pml:.*, "(.*)"', log, re.MULTILINE)) == {"-end-"}, "part of the model never runs"


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_each_safeguard_is_needed(safeguard, tmp_path):
    assert "assertion violated" in verify(tmp_path, safeguard)
