"""Spin checks the models of a concurrent cycle, its throttle and a stop, and that each needs all of its safeguards."""

import re
import shutil
from pathlib import Path

import pytest

from support.running import run

MODELS = {path.name: path for path in sorted(Path(__file__).parent.glob("*.pml"))}
MACROS = {name: sorted(set(re.findall(r"WITHOUT_\w+", path.read_text()))) for name, path in MODELS.items()}
SAFEGUARDS = [(name, macro) for name, macros in MACROS.items() for macro in macros]


def verify(model, folder, *macros):
    """Only the largest model is worth optimising."""
    shutil.copy(MODELS[model], folder)
    run("spin", "-a", *(f"-D{macro}" for macro in macros), model, cwd=folder)
    run("cc", "-O1" if model == "cycle.pml" else "-O0", "-w", "-DSAFETY", "-DNOFAIR", "-o", "pan", "pan.c", cwd=folder)
    return run("./pan", "-E", "-m2000000", cwd=folder).stdout


@pytest.mark.parametrize("model", MODELS)
def test_the_model_holds(model, tmp_path):
    log = verify(model, tmp_path)
    assert "errors: 0" in log and "too small" not in log and "not completed" not in log
    assert set(re.findall(r'^\t\w+.pml:.*, "(.*)"', log, re.MULTILINE)) <= {"-end-"}, "part of the model never runs"


@pytest.mark.parametrize("model, safeguard", SAFEGUARDS)
def test_each_safeguard_is_needed(model, safeguard, tmp_path):
    assert "assertion violated" in verify(model, tmp_path, safeguard)
