"""Debian's programs that are linked to libgc give the same output on ours, and collect on its heap."""

import re
from pathlib import Path

import pytest

from support.running import LIBGC, ON_OUR_LIBGC, run

SOURCES = Path(__file__).with_name("sources")

NIX = """
let
  make = self: n: { name = "p${toString n}"; parts = builtins.genList (k: "${self.base}-${toString (n * k)}") 30; };
  set = { base = "lib"; all = builtins.genList (make set) 3000; };
in builtins.hashString "sha1" (builtins.toJSON set)
"""

NEKO = """
var table = $hnew(0), n = 0, sum = 0;
while n < 100000 { $hset(table, n % 1000, $array("v" + n, { half => n / 2 }), null); n += 1; }
$hiter(table, function(key, value) { sum += $ssize(value[0]) + value[1].half; });
$print(sum);
"""

POKE = """
type Pair = struct { int number; string text; };
var sum = 0;
for (var n = 0; n < 6000; n++) { var pair = Pair { number = n, text = "ab" * (n % 40) }; sum += pair.text'length; }
printf "%i32d\\n", sum;
"""

ASYMPTOTE = """
path curve = (0,0)..(1,2)..(3,1)..cycle;
real total;
for (int n = 0; n < 3000; ++n) total += arclength(rotate(n) * scale(1 + n % 5) * curve) + length(string(n) + "x");
write(round(total));
"""


def guile(_):
    return "guile-3.0", "--no-auto-compile", SOURCES / "runtime.scm"


def ecl(_):
    return "ecl", "--norc", "--shell", SOURCES / "runtime.lisp"


def nix(_):
    return "nix-instantiate", "--store", "dummy://", "--eval", "--expr", NIX


def crystal(folder):
    run("crystal", "build", "-o", folder / "program", SOURCES / "runtime.cr", env={"CRYSTAL_CACHE_DIR": str(folder)})
    return (folder / "program",)


def w3m(folder):
    rows = "".join(f"<tr><td><a href='#{n}'>row {n}</a><td>{'word ' * (n % 30)}" for n in range(1500))
    (folder / "page.html").write_text(f"<table border>{rows}</table>")
    return "w3m", "-dump", "-cols", 90, folder / "page.html"


def neko(folder):
    (folder / "table.neko").write_text(NEKO)
    run("nekoc", "table.neko", cwd=folder, env=ON_OUR_LIBGC)
    return "neko", folder / "table.n"


def poke(folder):
    (folder / "pairs.pk").write_text(POKE)
    return "poke", "-q", "-L", folder / "pairs.pk"


def asymptote(folder):
    (folder / "lengths.asy").write_text(ASYMPTOTE)
    return "asy", "-noV", folder / "lengths.asy"


@pytest.mark.parametrize("client", [guile, ecl, nix, crystal, w3m, neko, poke, asymptote])
def test_a_client_gives_the_same_output_also_with_frequent_collections_and_poison(client, tmp_path):
    command = client(tmp_path)
    variables = {"HOME": str(tmp_path), "GC_INITIAL_HEAP_SIZE": "1M", "GC_PRINT_STATS": "1"}
    expected = run(*command, env={"HOME": str(tmp_path)}, cwd=tmp_path)
    assert expected.stdout and "pacmalloc" not in expected.stderr
    for conf, least in [(None, 1), ("gc_overhead=5,checks=full", 10), ("gc_overhead=30,gc_concurrent=1", 1)]:
        result = run(*command, conf=conf, env=variables | ON_OUR_LIBGC, cwd=tmp_path)
        assert result.stdout == expected.stdout
        messages = re.findall("^pacmalloc: .*", result.stderr, re.MULTILINE)
        assert len(messages) >= least and all(each.startswith("pacmalloc: collection ") for each in messages), messages


def test_guile_is_marked_beside_the_program_though_it_has_links_and_mark_procedures(tmp_path):
    variables = {"HOME": str(tmp_path), "GC_PRINT_STATS": "1"}
    conf = "gc_overhead=20,gc_concurrent=1,checks=full"
    result = run(*guile(tmp_path), conf=conf, env=variables | ON_OUR_LIBGC)
    assert result.stdout == run(*guile(tmp_path), env={"HOME": str(tmp_path)}).stdout
    assert result.stderr.count("beside the program") >= 5


def exports_of(library):
    return {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).stdout.splitlines()}


def test_it_exports_all_that_libgc_does_but_its_own_structures_and_nothing_else():
    theirs = exports_of(run("cc", "-print-file-name=libgc.so.1").stdout.strip())
    structures = {name for name in theirs if name.endswith("objfreelist_ptr")} | {"GC_arrays", "_end"}
    assert exports_of(LIBGC) == theirs - structures


def test_a_variable_that_is_no_number_is_named_and_ignored():
    result = run("guile-3.0", "-c", "(display 1)", env=ON_OUR_LIBGC | {"GC_MAXIMUM_HEAP_SIZE": "lots"})
    assert result.stdout == "1" and 'ignoring GC_MAXIMUM_HEAP_SIZE: expected a number' in result.stderr


def test_leaks_are_named_if_the_program_asks(build):
    result = run(build("leaky.c", "-lgc"), env=ON_OUR_LIBGC | {"GC_FIND_LEAK": "1"})
    assert 95 <= sum(map(int, re.findall(r"leaked objects in all: (\d+)", result.stderr))) <= 100


@pytest.mark.parametrize("limit", [300000, 400000])
def test_a_heap_that_has_filled_the_address_space_is_still_collected(build, limit):
    result = run("sh", "-c", f'ulimit -v {limit} && exec "$0"', build("filling.c", "-lgc"), env=ON_OUR_LIBGC)
    assert [int(kilobytes) > limit // 2 for kilobytes in result.stdout.split()] == [True, True], result.stderr
