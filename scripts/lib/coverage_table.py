"""Prints a table from gcovr's JSON, and writes a list of what is not covered. Run it in the checkout."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any, TextIO


def count_file(file: dict[str, Any], listing: TextIO) -> Counter[str]:
    source = Path(file["file"]).read_text().splitlines()
    counts: Counter[str] = Counter()
    for line in file["lines"]:
        if line.get("gcovr/noncode"):
            continue
        branches = len(line["branches"])
        taken = sum(branch["count"] > 0 for branch in line["branches"])
        counts.update(lines=1, run=int(line["count"] > 0), branches=branches, taken=taken)
        if line["count"] == 0 or taken < branches:
            lack = f"{taken} of {branches} branches" if line["count"] else "never run"
            number = line["line_number"]
            print(f"{file['file']}:{number}: {lack}: {source[number - 1].strip()}", file=listing)
    return counts


def share(part: int, whole: int) -> str:
    return f"{part:6}/{whole:<6}{100 * part // whole:3}%" if whole else ""


def print_row(name: str, counts: Counter[str]) -> None:
    print(f"{name:40}{share(counts['run'], counts['lines'])}  {share(counts['taken'], counts['branches'])}")


def main(report: str, uncovered: str) -> None:
    total: Counter[str] = Counter()
    print(f"{'file':40}{'lines':>17}{'branches':>19}")
    with open(uncovered, "w") as listing:
        for file in sorted(json.loads(Path(report).read_text())["files"], key=lambda file: str(file["file"])):
            counts = count_file(file, listing)
            print_row(file["file"], counts)
            total += counts
    print_row("total", total)
    print(f"What is not covered is listed in {uncovered}")


if __name__ == "__main__":
    main(*sys.argv[1:])
