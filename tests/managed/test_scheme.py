"""The Scheme of bench/scheme on each of its collectors, and on the managed heap under each kind of torture."""

import math
import re
from pathlib import Path

import pytest

from support.running import BUILD, CHECKOUT, run

SOURCES = Path(__file__).with_name("scheme")
COLLECT, MOVE, THREAD, SMALL = "--torture-collect", "--torture-move", "--collector-thread", "--nursery=64k"
CHECKED = "checks=full"

# A setting is a build, its flags, and perhaps a value for PACMALLOC_CONF.
PEERS = ["pac_gc", "bdwgc"]
MILD = ["managed", f"managed {THREAD}", f"managed {SMALL}", f"managed {SMALL} {THREAD}", f"managed {CHECKED}"]
TORTURED = [
    f"managed {COLLECT}",
    f"managed {MOVE} {SMALL}",
    f"managed {COLLECT} {MOVE}",
    f"managed {COLLECT} {THREAD}",
    f"managed {COLLECT} {CHECKED}",
    f"managed {COLLECT} {MOVE} {CHECKED}",
]
MILD_COPYING = ["copying", f"copying {SMALL}", f"copying {CHECKED}"]
TORTURED_COPYING = [f"copying {COLLECT}", f"copying {COLLECT} {CHECKED}", f"copying {COLLECT} {MOVE}"]
ALL_MANAGED = MILD + TORTURED + MILD_COPYING + TORTURED_COPYING
BUILDS = ["managed", "copying", *PEERS]


def scheme(setting, *arguments, **options):
    build, *words = setting.split()
    flags = [word for word in words if word.startswith("--")]
    conf = ",".join(word for word in words if word not in flags)
    return run(BUILD / "bench/scheme" / f"scheme_{build}", *flags, *arguments, conf=conf, **options)


def assert_passes(setting, *names):
    """Each file says how many checks have passed so far, which must be all that are written."""
    paths = [SOURCES / f"{name}.scm" for name in names]
    written = sum(len(re.findall(r"^\(check ", path.read_text(), re.MULTILINE)) for path in paths)
    result = scheme(setting, SOURCES / "check.scm", *paths)
    assert (result.stdout.splitlines()[-1], result.stderr) == (f"{written} checks passed", "")


def error_of(setting, program):
    return scheme(setting, "-", input=program, status=1).stderr


@pytest.mark.parametrize("setting", PEERS + ALL_MANAGED)
@pytest.mark.parametrize("name", ["forms", "data"])
def test_the_language(name, setting):
    assert_passes(setting, name)


@pytest.mark.parametrize("setting", ALL_MANAGED)
def test_a_datum_lives_only_as_long_as_its_key(setting):
    assert_passes(setting, "ephemerons")


@pytest.mark.parametrize("setting", PEERS + MILD + TORTURED)
def test_threads_share_objects(setting):
    assert_passes(setting, "threads")


@pytest.mark.parametrize("setting", MILD_COPYING + [f"copying {MOVE}"])
def test_changing_data_survives_incremental_copying(setting):
    assert_passes(setting, "churn")


@pytest.mark.parametrize("setting", PEERS + MILD + [f"managed {MOVE}"])
def test_changing_data_survives_with_one_thread_and_then_several(setting):
    assert_passes(setting, "churn", "threaded_churn")


def test_a_failed_check_is_noticed():
    errors = scheme("managed", SOURCES / "check.scm", "-", input="(check '(1) (list 2))", status=1).stderr
    assert errors == "scheme: check 1 expected (1) got (2)\n"


@pytest.mark.parametrize("build", BUILDS)
def test_what_is_written_reads_back(build):
    text = r'(1 -2.5 1e+100 "a\"\n" #\a #\space (b . c) #(#t #f ()))'
    assert scheme(build, "-", input=f"(write '{text}) (display '(\"x\" #\\y))").stdout == f"{text}(x y)"


ERRORS = {
    "\n(car (list 1)": "-:2: this ( is never closed",
    ")": "-:1: this ) closes nothing",
    '"abc': "-:1: this string is never closed",
    "'(1 . 2 3)": "-:1: expected ) after the datum that follows a dot",
    "#x": "-:1: unknown syntax",
    "(if)": "bad syntax: (if)",
    "(let ((x)) x)": "bad syntax: (let ((x)) x)",
    "(lambda (1) 1)": "bad syntax: (lambda (1) 1)",
    "(lambda (x x) 1)": "bad syntax: one form binds twice: x",
    "(cond (else 1) (2))": "bad syntax: (cond (else 1) (2))",
    "(+ 1 (define x 2))": "bad syntax: a definition where an expression should be: (define x 2)",
    "nothing": "unbound variable: nothing",
    "(set! nothing 1)": "unbound variable: nothing",
    "(letrec ((a b) (b 1)) a)": "variable used before its definition: b",
    "(car 5)": "car: expected a pair, got 5",
    '(+ 1 "2")': '+: expected a number, got "2"',
    "(vector-ref #(1) 1)": "vector-ref: out of range: 1",
    "(vector-set! #(1) -1 0)": "vector-set!: out of range: -1",
    "(apply + 1)": "apply: expected a list, got 1",
    "(define x (list 1)) (set-cdr! x x) (length x)": f"length: expected a list, got ({'1 ' * 24}...)",
    "(5)": "not a procedure: 5",
    "(define (f x) x) (f)": "wrong number of arguments (0) for #<procedure f>",
    "((lambda (x y . z) x) 1)": "wrong number of arguments (1) for #<procedure lambda>",
    "(length 1 2)": "wrong number of arguments (2) for #<procedure length>",
    "(* 4611686018427387903 2)": "*: integer overflow",
    "(modulo 1 0)": "modulo: division by zero",
    "(mutex-unlock! (make-mutex))": "mutex-unlock!: this thread does not hold the mutex",
    "(join (spawn (lambda () (error \"in a thread:\" 'oops))))": "in a thread: oops",
}


@pytest.mark.parametrize("build", ["managed", *PEERS])
def test_an_error_names_its_cause(build):
    assert {text: error_of(build, text) for text in ERRORS} == {text: f"scheme: {ERRORS[text]}\n" for text in ERRORS}


@pytest.mark.parametrize("build", BUILDS)
def test_deep_recursion_grows_the_stack_and_endless_recursion_is_refused(build):
    count = "(define (count n) (if (zero? n) '() (cons n (count (- n 1)))))"
    assert scheme(build, "-", input=f"{count} (display (length (count 1000000)))").stdout == "1000000"
    assert error_of(build, f"{count} (count -1)") == "scheme: recursion is too deep: the stack is full\n"


NESTED = "(define (nest) (do ((i 0 (+ i 1)) (x '() (list x))) ((= i 200000) x)))"


@pytest.mark.parametrize(
    "program",
    ["(" * 200000, f"(and {'1 ' * 200000})", f"{NESTED} (display (nest))", f"{NESTED} (equal? (nest) (nest))"],
    ids=["reader", "compiler", "printer", "equal"],
)
def test_deep_nesting_is_refused(program):
    assert error_of("managed", program) == "scheme: a list or an expression is nested too deeply\n"


@pytest.mark.parametrize("setting", ["managed --limit=8m", "copying --limit=8m", "bdwgc --limit=8m", "pac_gc limit=8m"])
def test_a_limit_allows_any_amount_of_garbage_but_not_of_live_data(setting):
    program = "(do ((i 0 (+ i 1))) ((= i 2000)) (iota 1000)) (display 'survived) (iota 2000000)"
    result = scheme(setting, "-", input=program, status=1)
    assert (result.stdout, result.stderr.splitlines()[-1]) == ("survived", "scheme: out of memory")


@pytest.mark.parametrize(
    "setting, message",
    [
        ("copying", "spawn: incremental copying is for one thread"),
        (f"copying {THREAD}", "cannot be made with these options"),
        (f"bdwgc {COLLECT}", "these options need scheme_managed"),
        ("managed --limit=8x", '"8x" is no size'),
    ],
)
def test_what_a_build_cannot_do_is_refused(setting, message):
    assert message in error_of(setting, "(spawn list)")


@pytest.mark.parametrize("build", BUILDS)
def test_time_in_collection_is_reported(build):
    output = scheme(f"{build} --figures", "-", input="(define kept (iota 100000)) (collect-garbage)").stdout
    assert 0 < float(output.removeprefix("figure: % of time in collection = ")) < 100


def test_the_polynomials_of_the_benchmark_are_right():
    """f (f + 1) has every term up to twice the degree of f, and f is a power of 18 at the point."""
    lines = scheme("managed", CHECKOUT / "bench/scheme/programs/polynomials.scm").stdout.splitlines()
    assert lines == [f"({math.comb(2 * n + 4, 4)} {18**n * (18**n + 1) % 1000003})" for n in range(12)]
