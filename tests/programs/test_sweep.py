"""The short part of `scripts/soak programs`, and proof that its comparison can fail."""

import pytest
from sweep import PROGRAMS, Failure, compare, compare_collected

from support.running import LIBRARY


@pytest.mark.parametrize("name", ["php", "ruby"])
def test_the_output_is_the_same_under_the_plain_preload(name):
    compare(PROGRAMS[name], LIBRARY)


@pytest.mark.parametrize(
    "script, complaint",
    [
        ('echo "$LD_PRELOAD"', "the output differs"),
        ('echo "$LD_PRELOAD" >&2', "the output differs"),
        ('[ -z "$LD_PRELOAD" ]', "on pacmalloc, sh ended with status 1"),
        ("LD_PRELOAD= /usr/bin/python3 -c 'bytes(9999999)'", "no process held"),
    ],
)
def test_a_difference_or_another_heap_is_noticed(script, complaint):
    with pytest.raises(Failure, match=complaint):
        compare(lambda trial: trial.run("sh", "-c", script), LIBRARY)


def test_imagemagick_draws_the_same_text_while_it_is_collected():
    drawing = ["-size", "200x50", "xc:white", "-font", "DejaVu-Sans", "-annotate", "+5+25", "text", "-format", "%#"]
    compare_collected(lambda trial: trial.run("convert", *drawing, "info:"), LIBRARY)


def test_ruby_keeps_the_buffer_of_an_open_file():
    """Its only pointer is in a packed structure."""
    script = """
        File.write("numbers", (1..9999).to_a.join("\\n"))
        File.open("numbers") { |file| p file.gets, Array.new(1000) { "7" * 8192 }.size, file.sum(&:to_i) }
    """
    compare_collected(lambda trial: trial.run("ruby", "-e", script), LIBRARY)


def test_a_program_that_was_never_collected_proves_nothing():
    with pytest.raises(Failure, match="no process was collected"):
        compare_collected(lambda trial: trial.run("true"), LIBRARY)
