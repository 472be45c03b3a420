"""Each way to get pacmalloc into a program, and every other example in the docs."""

import re
import shutil
from pathlib import Path

import pytest

from support.manual import PAGES, commands_in, sections_of, write_files
from support.reports import LEAKED
from support.running import CHECKOUT, copy_project, run

SOURCES = Path(__file__).with_name("sources")
USING = sections_of(CHECKOUT / "docs/using.md")

# The fixtures run the first two. The others are for a checkout, and take many minutes.
RUN_ELSEWHERE = ["Install", "Install without packages", "Method", "Coverage"]
EXAMPLES = {
    f"{page.name}: {heading}": blocks
    for page in PAGES[1:]
    for heading, blocks in sections_of(page).items()
    if commands_in(blocks) and heading not in RUN_ELSEWHERE
}


def assert_served(result):
    """The program's own 40 MB must be in the summary: a library can be loaded and still not replace malloc."""
    assert max(map(float, re.findall(r"^pacmalloc: held .* \(peak (\S+) MiB", result.stderr, re.M)), default=0) > 35


def follow(system, blocks, folder):
    """A comment on a command gives its exit status or its output."""
    write_files(blocks, folder)
    for line in commands_in(blocks):
        comment = line.partition("  # ")[2]
        status = re.fullmatch(r"exit status (\d+)", comment)
        result = system.run(line, cwd=folder, conf="stats=1", status=int(status[1]) if status else 0)
        if comment and not status:
            assert result.stdout == comment + "\n"
        if re.search(r"/(app|[\w-]*server)( |$)", line):
            assert_served(result)


@pytest.fixture
def folder(tmp_path):
    shutil.copy(SOURCES / "main.c", tmp_path)
    run("cc", "-g", "-o", "server", "main.c", cwd=tmp_path)
    run("cc", "-g", "-DLEAKS", "-o", "leaky-server", "main.c", cwd=tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_works(installed, folder, name):
    installed.run("cc -o linked-server main.c $(pkg-config --libs pacmalloc)", cwd=folder)
    follow(installed, EXAMPLES[name], folder)


@pytest.mark.parametrize("heading, word", [("A systemd unit", "Environment="), ("A container", "ENV ")])
def test_the_variables_of_a_service_work(installed, folder, heading, word):
    ((_, text),) = USING[heading]
    variables = " ".join(re.findall(rf"^{word}(.*)", text, re.M))
    assert_served(installed.run(f"{variables} ./server", cwd=folder, conf="stats=1"))


@pytest.mark.parametrize("compiler, source", [("cc", "main.c"), ("c++", "main.cpp"), ("clang++", "main.cpp")])
@pytest.mark.parametrize("words", ["SOURCE LIBS", "LIBS SOURCE"])
def test_a_linker_that_drops_unneeded_libraries_keeps_it(installed, folder, compiler, source, words):
    words = words.replace("SOURCE", source).replace("LIBS", "$(pkg-config --libs pacmalloc)")
    shutil.copy(SOURCES / source, folder)
    assert_served(installed.run(f"{compiler} -O2 -Wl,--as-needed {words} && ./a.out", cwd=folder, conf="stats=1"))


def test_cmake_links_the_archive_too(installed, folder):
    blocks = [(kind, text.replace("::pacmalloc", "::static")) for kind, text in USING["With CMake"]]
    follow(installed, blocks, folder)
    assert "libpacmalloc" not in run("readelf", "-d", folder / "out/app").stdout


def test_the_command_finds_its_libraries_and_names_a_leak(installed, folder):
    report = installed.run("pacmalloc leaks -- ./leaky-server", cwd=folder, status=LEAKED).stderr
    assert re.search(r"Direct leak of .*20000001 bytes.*make_text \S*main.c:", report, re.S), report
    assert "no leaks" in installed.run("pacmalloc leaks -- ./server", cwd=folder).stderr


def test_libgc_is_replaced_only_when_that_is_asked_for(installed, folder):
    (folder / "collect.c").write_text("#include <gc.h>\nint main(void) { GC_INIT(); GC_gcollect(); }")
    installed.run("cc -o plain collect.c -lgc; cc -o ours collect.c $(pkg-config --libs pacmalloc-libgc)", cwd=folder)
    lines = ["pacmalloc run ./plain", "pacmalloc run --libgc ./plain", "./ours"]
    logs = [installed.run(f"GC_PRINT_STATS=1 {line}", cwd=folder).stderr for line in lines]
    assert ["pacmalloc: collection 1:" in log for log in logs] == [False, True, True]


def test_the_packages_are_lintian_clean(packages):
    files = sorted(packages.glob("build/packages/*.deb"))
    assert len(files) >= 3
    assert run("lintian", "--fail-on=error,warning", *files).stdout == ""


def test_each_function_has_a_man_page(deb):
    assert "PACMALLOC 3" in deb.run("zcat /usr/share/man/man3/pac_scope_close.3.gz").stdout


@pytest.mark.parametrize("wanted", ["'pacmalloc'", "'pacmalloc', static: true"], ids=["shared", "static"])
def test_a_subproject_comes_from_a_git_url(folder, wanted):
    repository = copy_project(folder / "repository")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        run("git", *words, cwd=repository)
    write_files(
        [
            (kind, text.replace("URL-OF-THE-REPOSITORY", repository.as_uri()).replace("'pacmalloc'", wanted))
            for kind, text in USING["With meson"]
        ],
        folder,
    )
    run("meson", "setup", "--force-fallback-for=pacmalloc", "-Dwerror=true", "out", cwd=folder)
    shutil.rmtree(repository)
    run("meson", "compile", "-C", "out", cwd=folder)
    assert_served(run(folder / "out/app", conf="stats=1"))
    assert ("libpacmalloc.so" in run("readelf", "-d", folder / "out/app").stdout) == ("static" not in wanted)
