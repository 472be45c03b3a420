"""States of a stopped thread that last too briefly for a running program to be caught in at will."""

from support.running import BUILD, CHECKOUT, run


def test_a_call_that_is_about_to_restart_is_not_taken_for_a_short_one(build):
    program = build("one_byte_written.c", f"-I{CHECKOUT / 'src'}", BUILD / "libcore.a")
    run(program, status=1)
    run(program, "rewound", status=0)
