"""The docs cover every option and function, and their links lead somewhere. tests/installing runs their examples."""

import re

import pytest

from support.manual import PAGES
from support.running import CHECKOUT, COMMAND, run


def text_of(path):
    return (CHECKOUT / path).read_text()


def test_every_option_is_documented():
    options = re.findall(r'^ +\{"(\w+)", ', text_of("src/base/options.c"), re.MULTILINE)
    assert re.findall(r"^\| `(\w+)=", text_of("docs/options.md"), re.MULTILINE) == options != []


@pytest.mark.parametrize("page", ["docs/api.md", "docs/man/pacmalloc.3"])
def test_every_function_is_documented(page):
    functions = set(re.findall(r"^PAC_API .*?(pac_\w+)\(", text_of("src/include/pacmalloc.h"), re.MULTILINE))
    assert functions and functions <= set(re.findall(r"pac_\w+", text_of(page)))


def test_every_name_of_the_managed_heap_is_documented():
    header = text_of("src/include/pacmalloc_managed.h")
    names = re.findall(r"(pac_managed_\w*[a-z])\(|^ +(PAC_MANAGED_\w*[A-Z])\b", header, re.MULTILINE)
    names = {function or constant for function, constant in names}
    assert len(names) > 25 and names <= set(re.findall(r"\w+", text_of("docs/managed.md")))


def test_the_man_page_has_the_headers_prototypes():
    prototypes = re.findall(r"^PAC_API (.*);", text_of("src/include/pacmalloc.h"), re.MULTILINE)
    assert sorted(re.findall(r"^\.B (.*\(.*\))$", text_of("docs/man/pacmalloc.3"), re.MULTILINE)) == sorted(prototypes)


def test_every_flag_is_documented():
    flags = set(re.findall(r"^  --([\w-]+)", run(COMMAND, "--help").stdout, re.MULTILINE))
    options = {key.replace("_", "-") for key in re.findall(r"^\| `(\w+)=", text_of("docs/options.md"), re.MULTILINE)}
    assert flags - options == set(re.findall(r"(?:^\| |, )`--([\w-]+)[^`]*`(?=,| \|)", text_of("docs/leaks.md"), re.M))
    man_page = text_of("docs/man/pacmalloc.1").replace("\\-", "-")
    assert flags == set(re.findall(r'^\.TP\n\.B\w "?--([\w-]+)', man_page, re.MULTILINE))


def test_the_man_pages_are_well_formed():
    assert run("mandoc", "-Tlint", "-Wwarning", *(CHECKOUT / "docs/man").iterdir()).stdout == ""


def test_every_link_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)]+)\)", page.read_text())]
    assert {page.parent / link for page, link in links} >= set(PAGES[1:])
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(errors="replace"), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
