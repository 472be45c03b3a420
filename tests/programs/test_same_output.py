"""Real programs give the same output under the preload as without it."""

from functools import partial

import pytest

from programs.real_programs import PROGRAMS
from support.running import LIBRARY, run, run_and_prove


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_output_is_the_same(program, tmp_path_factory):
    expected = program(run, tmp_path_factory.mktemp("glibc"))
    assert len(expected) > 20
    for conf in ("checks=default", "checks=full"):
        output = program(partial(run_and_prove, preload=[LIBRARY], conf=conf), tmp_path_factory.mktemp("pac"))
        assert output.splitlines() == expected.splitlines()
