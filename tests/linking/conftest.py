from pathlib import Path

import pytest

from support.running import run


@pytest.fixture
def build(tmp_path):
    """Compiles a file of sources/ with the given flags. A name that ends in .so makes a shared library."""

    def compile_source(source, *flags, name="program"):
        compiler = ["c++", "-std=c++17"] if source.endswith(".cpp") else ["cc"]
        kind = ["-shared", "-fPIC"] if name.endswith(".so") else []
        path = Path(__file__).with_name("sources") / source
        run(*compiler, "-D_GNU_SOURCE", "-fno-builtin", "-pthread", *kind, "-o", tmp_path / name, path, *flags)
        return tmp_path / name

    return compile_source
