"""The docs cover every option and function, their links lead somewhere, and their example works."""

import re

from support.running import ARCHIVE, CHECKOUT, run

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def text_of(path):
    return (CHECKOUT / path).read_text()


def test_every_option_is_documented():
    options = re.findall(r'^ +\{"(\w+)", ', text_of("src/base/options.c"), re.MULTILINE)
    assert re.findall(r"^\| `(\w+)=", text_of("docs/options.md"), re.MULTILINE) == options != []


def test_every_function_is_documented():
    functions = set(re.findall(r"^PAC_API .*?(pac_\w+)\(", text_of("src/include/pacmalloc.h"), re.MULTILINE))
    assert functions and functions <= set(re.findall(r"`(pac_\w+)", text_of("docs/api.md")))


def test_every_link_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)]+)\)", page.read_text())]
    assert {page.parent / link for page, link in links} >= set(PAGES[1:])
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def test_the_example_builds_and_runs(tmp_path):
    source = re.search(r"```c\n(.*?)```", text_of("docs/api.md"), re.DOTALL)[1]
    flags = ["-Wall", "-Werror", f"-I{CHECKOUT}/src/include", "-o", tmp_path / "example"]
    run("cc", *flags, "-xc", "-", "-xnone", "-u", "malloc", ARCHIVE, "-pthread", input=source)
    assert run(tmp_path / "example").stdout == "the heap stayed small\n"
