"""The short part of `scripts/soak programs`, and proof that its comparison can fail."""

import pytest
from sweep import PROGRAMS, Failure, compare

from support.running import LIBRARY


@pytest.mark.parametrize("name", ["php", "ruby"])
def test_the_output_is_the_same_under_the_plain_preload(name):
    compare(PROGRAMS[name], LIBRARY)


@pytest.mark.parametrize(
    "script, complaint",
    [
        ('echo "$LD_PRELOAD"', "the output differs"),
        ('echo "$LD_PRELOAD" >&2', "the output differs"),
        ('[ -z "$LD_PRELOAD" ]', "on pacmalloc, sh ended with status 1"),
        ("LD_PRELOAD= /usr/bin/python3 -c 'bytes(9999999)'", "no process held"),
    ],
)
def test_a_difference_or_another_heap_is_noticed(script, complaint):
    with pytest.raises(Failure, match=complaint):
        compare(lambda trial: trial.run("sh", "-c", script), LIBRARY)
