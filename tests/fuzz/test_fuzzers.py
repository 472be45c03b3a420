"""A few seeded seconds of each libFuzzer target."""

from pathlib import Path

import pytest

from support.running import CLANG_BUILD, run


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
