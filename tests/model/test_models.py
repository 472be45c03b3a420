"""Spin checks the models of the collectors' protocols, and that each needs all of its safeguards."""

import re
import shutil
from pathlib import Path

import pytest

from support.running import CHECKOUT, run

MODELS = {path.name: path for path in sorted(Path(__file__).parent.glob("*.pml"))}
MACROS = {name: sorted(set(re.findall(r"WITHOUT_\w+", path.read_text()))) for name, path in MODELS.items()}
MANAGED = "managed.pml"
WHOLE_MODELS = [name for name in MODELS if name != MANAGED]
SAFEGUARDS = [(name, macro) for name in WHOLE_MODELS for macro in MACROS[name]]

# The managed heap's model is too large to search whole. Each safeguard is taken out of one scenario.
SCENARIOS = sorted(set(re.findall(r"SCENARIO_\w+", MODELS[MANAGED].read_text())))
NEEDED_FOR_SAFETY = {
    "WITHOUT_ADOPTING": "SCENARIO_VISITOR",
    "WITHOUT_BLOCKED_LOCK": "SCENARIO_BLOCKING",
    "WITHOUT_CANCELLING": "SCENARIO_WEAK",
    "WITHOUT_CLEARED_HANDSHAKE": "SCENARIO_FINALIZATION",
    "WITHOUT_CLOSING_HANDSHAKE": "SCENARIO_CHAIN",
    "WITHOUT_KEY_SHADING": "SCENARIO_WEAK",
    "WITHOUT_LAST_SPILL": "SCENARIO_VISITOR",
    "WITHOUT_NEW_SHADING": "SCENARIO_STORES",
    "WITHOUT_OLD_SHADING": "SCENARIO_STORES",
    "WITHOUT_READY_SHADING": "SCENARIO_FINALIZATION",
    "WITHOUT_RELEASING": "SCENARIO_STORES",
    "WITHOUT_REVERSAL_SHADING": "SCENARIO_REVERSAL",
    "WITHOUT_SECOND_CLEARING": "SCENARIO_FINALIZATION",
    "WITHOUT_SETTLING": "SCENARIO_PUBLISHED_EPHEMERON",
    "WITHOUT_SYNC_1": "SCENARIO_STORES",
    "WITHOUT_SYNC_2": "SCENARIO_STORES",
    "WITHOUT_TAKEN_SHADING": "SCENARIO_FINALIZATION",
    "WITHOUT_VALUE_SHADING": "SCENARIO_PUBLISHED_EPHEMERON",
    "WITHOUT_WHITE_SURVIVORS": "SCENARIO_YOUNG",
}
NEEDED_FOR_LIVENESS = [macro for macro in MACROS[MANAGED] if macro not in NEEDED_FOR_SAFETY]


def verify(model, folder, *macros):
    """Only the largest model is worth optimising."""
    is_liveness = "LIVENESS" in macros
    kind = ["-DNFAIR=3"] if is_liveness else ["-DSAFETY", "-DNOFAIR"]
    shutil.copy(MODELS[model], folder)
    run("spin", "-a", *(f"-D{macro}" for macro in macros), model, cwd=folder)
    run("cc", "-O1" if model == "cycle.pml" else "-O0", "-w", *kind, "-o", "pan", "pan.c", cwd=folder)
    sizes = ["-m100000", "-w20"] if model == MANAGED else ["-m2000000"]
    return run("./pan", "-E", *sizes, *(["-a", "-f"] if is_liveness else []), cwd=folder).stdout


def assert_holds(log):
    assert "errors: 0" in log and "too small" not in log and "not completed" not in log
    assert set(re.findall(r'^\t\w+.pml:.*, "(.*)"', log, re.MULTILINE)) <= {"-end-"}, "part of the model never runs"


@pytest.mark.parametrize("model", WHOLE_MODELS)
def test_the_model_holds(model, tmp_path):
    assert_holds(verify(model, tmp_path))


@pytest.mark.parametrize("model, safeguard", SAFEGUARDS)
def test_each_safeguard_is_needed(model, safeguard, tmp_path):
    assert "assertion violated" in verify(model, tmp_path, safeguard)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_managed_heap_loses_nothing(scenario, tmp_path):
    assert_holds(verify(MANAGED, tmp_path, scenario, "LEMMAS"))


@pytest.mark.parametrize("safeguard, scenario", NEEDED_FOR_SAFETY.items())
def test_the_managed_heap_loses_an_object_without(safeguard, scenario, tmp_path):
    """Spin reports an index out of range as an assertion too, so this looks for the one about reachable objects."""
    assert re.search(r"assertion violated +!\(+found&", verify(MANAGED, tmp_path, scenario, safeguard))


def test_a_managed_cycle_ends(tmp_path):
    assert_holds(verify(MANAGED, tmp_path, "SCENARIO_WAITS", "LIVENESS"))


@pytest.mark.parametrize("safeguard", NEEDED_FOR_LIVENESS)
def test_a_managed_cycle_need_not_end_without(safeguard, tmp_path):
    assert "pan:1: acceptance cycle" in verify(MANAGED, tmp_path, "SCENARIO_WAITS", "LIVENESS", safeguard)


def test_the_managed_model_has_each_step_that_the_code_names():
    code = "".join(path.read_text() for path in (CHECKOUT / "src/managed").rglob("*.[ch]"))
    named = set(re.findall(r"model's[\s*]+`(\w+)`", code))
    assert named
    assert named <= set(re.findall(r"^(?:inline|proctype) (\w+)\(", MODELS[MANAGED].read_text(), re.MULTILINE))
