"""A few seeded seconds of each libFuzzer target."""

import shutil
from pathlib import Path

import pytest

from support.running import CHECKOUT, CLANG_BUILD, run


@pytest.mark.parametrize(
    "target, arguments, conf",
    [
        ("fuzz_options", ["-runs=50000", f"-dict={Path(__file__).with_name('options.dict')}"], None),
        ("fuzz_heap", ["-runs=100", "-max_len=512"], None),
        ("fuzz_heap", ["-runs=25", "-max_len=512"], "checks=full"),
    ],
    ids=["options", "heap", "guarded heap"],
)
def test_fuzzer_finds_nothing(target, arguments, conf, tmp_path):
    result = run("setarch", "-R", CLANG_BUILD / "tests" / target, "-seed=1", *arguments, conf=conf, cwd=tmp_path)
    assert "DONE" in result.stderr


def test_no_dump_upsets_the_readers(tmp_path):
    seeds = ",".join(shutil.copy(dump, tmp_path) for dump in (CHECKOUT / "tests/command/stored").glob("*.dump"))
    flags = ["-seed=1", "-runs=6000", "-detect_leaks=0", "-close_fd_mask=2", f"-seed_inputs={seeds}"]
    fuzzer = CLANG_BUILD / "tests/fuzz_dump"
    assert "DONE" in run("setarch", "-R", fuzzer, *flags, env={"ASAN_OPTIONS": "detect_leaks=0"}, cwd=tmp_path).stderr
