"""Reads the examples out of the docs."""

import re

from support.running import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def sections_of(page):
    """Each heading, with the language and text of each code block under it."""
    sections = {}
    for heading, language, text in re.findall(r"^#+ (.*?)$|^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if heading:
            blocks = sections[heading] = []
        else:
            blocks.append((language, text))
    return sections


def commands_in(blocks):
    return [line for language, text in blocks if language == "sh" for line in text.splitlines()]


def write_files(blocks, folder):
    """A block that opens with a file's name in a comment is that file."""
    for _, text in blocks:
        if name := re.match(r"(?:#|//) ([\w/]+\.\w+)\n", text):
            (folder / name[1]).parent.mkdir(exist_ok=True)
            (folder / name[1]).write_text(text)
