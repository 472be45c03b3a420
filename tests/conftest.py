"""Makes each cmocka case a pytest item for each platform, and builds the programs that other tests run."""

import os

import pytest

from support import plan
from support.platforms import NATIVE, PLATFORMS
from support.running import IS_COVERAGE, LIBRARY, ON_OUR_LIBGC, run

# Each case of these runs a second time, with concurrent marking forced on, unless it sets that itself.
ALSO_CONCURRENT = [f"gc_test_{name}" for name in ("memory", "roots", "stacks", "stopping", "waits", "watches")]
ALSO_CONCURRENT += [f"gc_test_{name}" for name in ("crowds", "reading", "refusals", "signal_stacks", "socket_errors")]

# These test other builds than the one that counts, or the shape of the optimised one. The last takes too long on it.
BEYOND_COVERAGE = ["fuzz", "installing", "model", "project", "stress", "gc/test_emulator.py", "linking/test_archive.py"]
BEYOND_COVERAGE += ["libgc", "gc/test_torture.py"]
collect_ignore = BEYOND_COVERAGE if IS_COVERAGE else []

# With counters the library is too large for the first of these, and too slow for the next three. The last needs a
# cross build.
NEED_THE_USUAL_BUILD = (
    "most_of_a_limit_on_locked_memory",
    "test_cost_follows_live_blocks",
    "a_count_that_saturates",
    "dropped_weak_references",
    "test_all_of_that_holds_on_arm64",
)


# "core"; "native" for all tests on this platform alone; or "all".
SCOPE = "native" if IS_COVERAGE else os.environ.get("TEST_SCOPE", "all")


def pytest_ignore_collect(collection_path):
    is_test = collection_path.name.startswith("test_")
    return True if SCOPE == "core" and is_test and not plan.is_core(collection_path) else None


def pytest_collection_finish(session):
    if plan.IS_PLANNING:
        cases = [item for item in session.items if isinstance(item, CmockaCase)]
        modules = {item.module for item in session.items if not isinstance(item, CmockaCase)}
        needs = [plan.needs_of_program(case.platform, case.program) for case in cases]
        plan.write(line for lines in needs + list(map(plan.needs_of_module, modules)) for line in lines)


def pytest_collection_modifyitems(items):
    if IS_COVERAGE:
        items[:] = [item for item in items if not item.name.startswith(NEED_THE_USUAL_BUILD)]


@pytest.fixture
def build(request, tmp_path):
    """Compiles a file of the sources/ beside the test. A name that ends in .so makes a shared library."""

    def compile_source(source, *flags, name="program"):
        compiler = ["c++", "-std=c++17"] if source.endswith(".cpp") else ["cc"]
        kind = ["-shared", "-fPIC"] if ".so" in name else []
        path = request.path.with_name("sources") / source
        flags += ("-lgcov",) if IS_COVERAGE else ()  # for the archive
        run(*compiler, "-D_GNU_SOURCE", "-fno-builtin", "-pthread", *kind, "-o", tmp_path / name, path, *flags)
        return tmp_path / name

    return compile_source


def pytest_collect_file(file_path, parent):
    if file_path.name.startswith("test_") and file_path.suffix in (".c", ".cpp"):
        return CmockaProgram.from_parent(parent, path=file_path)
    return None


class CmockaProgram(pytest.File):
    def collect(self):
        for platform in PLATFORMS if SCOPE == "all" else [NATIVE]:
            program = platform.build / "tests" / f"{self.path.parent.name}_{self.path.stem}"
            if plan.is_built(platform, program):
                yield from self.cases_of(program, platform)
            elif platform.builds(self.path):
                yield from self.unbuilt_cases_of(program, platform)

    def unbuilt_cases_of(self, program, platform):
        for case in plan.cases_named_in(self.path):
            if platform.takes(program.name, case, ""):
                name = f"{case}[{platform.name}]" if platform.name else case
                yield CmockaCase.from_parent(self, name=name, trial=(platform, program, case, None))

    def cases_of(self, program, platform):
        for line in run(*(platform.runner if platform.is_cross else ()), program).stdout.splitlines():
            case, declared = line.split("\t")
            is_forced = program.name in ALSO_CONCURRENT and "gc_concurrent" not in declared
            forced = [f"{declared},gc_concurrent=1".lstrip(",")] if is_forced else []
            for setting in {declared} - {"glibc"} if platform.is_cross else [declared, *forced]:
                label = " ".join(filter(None, [platform.name, setting]))
                if platform.takes(program.name, case, setting):
                    name = f"{case}[{label}]" if label else case
                    yield CmockaCase.from_parent(self, name=name, trial=(platform, program, case, setting))


class CmockaCase(pytest.Item):
    def __init__(self, *, trial, **arguments):
        super().__init__(**arguments)
        self.platform, self.program, self.case, self.setting = trial

    def runtest(self):
        """The shim's tests are ordinary programs, which know pacmalloc only through the preload. The cross builds
        link them to it."""
        if self.setting is None:
            assert SCOPE != "core", "it is not built"
            pytest.skip(f"{self.program} is not built")
        if self.platform.missing:
            pytest.skip(self.platform.missing)
        on_glibc = self.setting == "glibc"
        preload = [LIBRARY] if self.path.parent.name == "shim" and not self.platform.is_cross and not on_glibc else []
        conf = None if self.setting in ("glibc", "bdwgc") else self.setting
        env = ON_OUR_LIBGC if self.path.parent.name == "libgc" and self.setting != "bdwgc" else {}
        result = run(*self.platform.runner, self.program, self.case, preload=preload, conf=conf, env=env)
        if "[  SKIPPED ]" in result.stdout + result.stderr:
            pytest.skip(result.stdout)
        assert "[  PASSED  ] 1 test" in result.stderr
        assert "pacmalloc:" not in result.stderr and "ld.so:" not in result.stderr, result.stderr

    def repr_failure(self, excinfo):
        return f"{self.program} {self.case}: {excinfo.value}"

    def reportinfo(self):
        return self.path, 0, self.name
