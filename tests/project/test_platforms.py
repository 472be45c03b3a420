"""The platforms are what their names say."""

import re

import pytest

from support.platforms import NEW_GLIBC
from support.running import LIBRARY, run_and_prove


@pytest.mark.skipif(bool(NEW_GLIBC.missing), reason=NEW_GLIBC.missing)
def test_programs_on_the_new_glibc_have_it_and_the_preload():
    output = run_and_prove(*NEW_GLIBC.runner, "/usr/bin/getconf", "GNU_LIBC_VERSION", preload=[LIBRARY]).stdout
    assert int(re.fullmatch(r"glibc 2\.(\d+)\n", output)[1]) >= 41
