"""A program and a build that were set up for LeakSanitizer work unchanged."""

import pytest

from support.reports import LEAKED, OPTIMISED, leaks_of, report_on, started, total
from support.running import COMMAND, LIBRARY, run, run_preloaded

KNOWN = {"RULES": "# by design\nleak:lose_known\n"}


@pytest.fixture
def program(build):
    return build("sanitized.c", *OPTIMISED)


def leaked(result):
    return result.process["direct_leaks"]["bytes"] + result.process["indirect_leaks"]["bytes"]


@pytest.mark.parametrize("flags", [[], ["--checks=full"]], ids=len)
@pytest.mark.parametrize("way, count", [("ignore", 1), ("disable", 2), ("regions", 3)])
def test_just_the_true_leaks_are_left(program, way, count, flags):
    assert leaked(leaks_of(program, way, flags=flags)) == 100 * count


def test_an_ignored_block_that_sampling_passes_by_still_keeps_others(program):
    assert leaked(leaks_of(program, "holders", flags=["--sample=64k"])) == 3 << 20


@pytest.mark.parametrize("way", ["ignore", "disable", "regions", "early"])
def test_the_functions_do_nothing_unless_recording(program, way):
    assert run_preloaded(program, way).stderr == ""


@pytest.mark.parametrize("flags", [[], ["-rdynamic", "-s"]], ids=["in the symbol table", "exported"])
def test_the_programs_own_functions_are_asked(build, flags):
    program = build("sanitized.c", *OPTIMISED, *flags)
    (rule,) = leaks_of(program, "known", env={"RULES": "leak:program"}, status=0).report["suppressions"]
    assert (rule["file"], total(rule)) == ("__lsan_default_suppressions", (7, 1))
    assert "turned leak checks off" in leaks_of(program, "known", env={"OFF": "1"}, status=0).stderr


def test_one_programs_rules_do_not_hold_for_another(program):
    result = leaks_of("sh", "-c", 'RULES=leak:lose_known "$0" known; "$0" known; exit', program, flags=["--skip=sh"])
    assert [each["direct_leaks"]["bytes"] for each in result.report["processes"]] == [0, 7]


@pytest.mark.parametrize("variable", ["LSAN_OPTIONS", "DEFAULTS"])
@pytest.mark.parametrize(
    "options", ["suppressions={}/rules", "verbosity=0:suppressions=no,suppressions='a b:c' x=1", "suppressions=rules"]
)
def test_the_options_name_a_file(program, variable, options, tmp_path):
    for name in ("rules", "a b:c"):
        (tmp_path / name).write_text("leak:lose_known\r\n", encoding="utf-16")
    setting = options.format(tmp_path)
    assert len(leaks_of(program, "known", env={variable: setting}, cwd=tmp_path, status=0).report["suppressions"]) == 1
    leaks_of("env", "-C", tmp_path, f"{variable}={setting}", program, "known", cwd="/", status=0)


@pytest.mark.parametrize("options", ["include=outer", "include_if_exists=nosuch:include_if_exists=%b.options"])
def test_the_options_may_be_in_an_included_file(program, options, tmp_path):
    (tmp_path / "rules").write_text("leak:lose_known")
    (tmp_path / "program.options").write_text("verbosity=0\nsuppressions=rules\n")
    (tmp_path / "outer").write_text("suppressions=nosuch include=program.options")
    result = leaks_of("env", "-C", tmp_path, f"LSAN_OPTIONS={options}", program, "known", cwd="/", status=0)
    assert "not used" not in result.stderr


def test_a_file_that_includes_itself_is_named(program, tmp_path):
    (tmp_path / "loop").write_text("include=loop include=loop")
    assert "more than 16 files" in leaks_of(program, "known", env={"LSAN_OPTIONS": "include=loop"}, cwd=tmp_path).stderr


def test_the_null_device_has_no_rules(program):
    assert "not used" not in leaks_of(program, "known", env={"LSAN_OPTIONS": "suppressions=/dev/null"}).stderr


@pytest.mark.parametrize(
    "variables, message",
    [
        ({"LSAN_OPTIONS": "suppressions=nosuch"}, "names nosuch"),
        ({"LSAN_OPTIONS": "include=/nosuch"}, "names /nosuch"),
        ({"LSAN_OPTIONS": "suppressions=/dev/stdin"}, "not a regular file"),
        ({"RULES": "lek:a"}, "suppressions:1: expected"),
    ],
    ids=["file", "included", "pipe", "text"],
)
def test_bad_rules_are_named_and_the_report_stays(program, variables, message):
    result = leaks_of(program, "known", env=variables)
    assert message in result.stderr and leaked(result) == 7


@pytest.mark.parametrize("binding", ["-Wl,-z,lazy", "-fno-plt", "-fcf-protection -Wl,-z,ibtplt"])
def test_a_rule_may_name_the_allocator(build, binding, tmp_path):
    leaks_of(build("allocators.cpp", *OPTIMISED, *binding.split()), flags=["--save", tmp_path / "dump"])
    sizes = {"^malloc$": 1 + 4, "calloc": 2, "^strdup$": 4, "operator new(": 8, "operator new": 8 + 16, "realloc": 0}
    for pattern, size in sizes.items():
        (tmp_path / "rules").write_text(f"leak:{pattern}")
        result = report_on("show", "--suppressions", tmp_path / "rules", tmp_path / "dump")
        assert result.process["suppressed"]["bytes"] == size, pattern


def test_a_recoverable_check_answers_after_suppression(program):
    result = leaks_of(program, "recoverable", env=KNOWN)
    assert result.stdout == "001" and len(result.report["processes"]) == 1
    assert result.stderr.count("Direct leak of 100 bytes") == 2 and result.stderr.count("at a check") == 1
    assert total(result.report["suppressions"][0]) == (7, 1)


def test_a_check_without_the_command_leaves_a_dump_if_it_fails(program, tmp_path):
    assert run_preloaded(program, "recoverable", conf="gc=leaks", cwd=tmp_path).stdout == "011"
    assert len(list(tmp_path.glob("*.dump"))) == 3


def test_a_childs_check_counts_an_inherited_block_that_it_has_lost(program, tmp_path):
    result = leaks_of(program, "child")
    assert (result.stdout, leaked(result)) == (f"1 {LEAKED}", 100)
    assert run_preloaded(program, "child", conf="gc=leaks", cwd=tmp_path).stdout == f"1 {LEAKED}"


def test_a_last_check_ends_the_program_or_stands_for_the_one_at_exit(program):
    assert leaks_of(program, "early", status=0).stdout == "went on\n"
    assert leaks_of(program, "late", env=KNOWN, status=0).stdout == "went on\n"
    result = leaks_of(program, "late")
    assert (result.stdout, leaked(result)) == ("", 7)


def test_a_flag_makes_show_and_report_fail(build, program, tmp_path):
    dump = tmp_path / "dump"
    leaks_of(program, "known", flags=["--save", dump])
    run(COMMAND, "show", dump)
    run(COMMAND, "show", "--fail-on-leaks", dump, status=LEAKED)
    leaks_of(program, "known", flags=["--save", dump], env=KNOWN, status=0)
    run(COMMAND, "show", "--fail-on-leaks", dump)
    run(COMMAND, "profile", "--save", dump, program)
    assert "were not sought" in run(COMMAND, "show", "--fail-on-leaks", dump, status=125).stderr
    with started(COMMAND, "leaks", "--", build("daemon.c", *OPTIMISED, name="daemon")) as daemon:
        run(COMMAND, "report", "--fail-on-leaks", daemon.pid)
        daemon.tell("lose")
        run(COMMAND, "report", daemon.pid)
        run(COMMAND, "report", "--fail-on-leaks", daemon.pid, status=LEAKED)


def test_the_library_links_in_place_of_the_sanitizer(build):
    linked = build("sanitized.c", *OPTIMISED, "-DWEAK=", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}")
    assert leaked(leaks_of(linked, "ignore")) == 100
