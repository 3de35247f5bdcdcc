import pytest
from hypothesis import given
from hypothesis import strategies as st

import distrel
from distrel.models.model import seconds
from distrel.models.readers import read_number
from distrel.models.templates import Template

finite = st.floats(allow_nan=False, allow_infinity=False)


def run(folder, script, deck="{{ x }}\n", outputs=None, **options):
    (folder / "deck.j2").write_text(deck)
    outputs = outputs or {"y": {"regex": r"^Y (\S+)"}}
    model = distrel.Command(
        ["sh", "-c", script], templates={"deck": "deck.j2"}, outputs=outputs, study=folder, **options
    )
    problem = distrel.Problem(
        {"x": distrel.Normal(0, 1), "v": distrel.Normal(0, 1, size=2)}, model, failure="abs(y - x) <= 0"
    )
    return distrel.run(problem, distrel.MonteCarlo(samples=10), seed=1, workers=0, folder=folder / "run")


def test_values_pass_with_every_digit_through_a_fresh_folder(tmp_path):
    folder = tmp_path / "a path with spaces, é"
    folder.mkdir()
    assert run(folder, "test ! -e used && touch used && echo Y $(cat deck)").pf == 1
    assert not (folder / "run" / "work").exists()


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo '*ERROR: zero pivot'; exit 7", r"exit code 7(?s:.*)log +\*ERROR: zero pivot"),
        ("echo nothing", "standard output has no line matching"),
        ("echo Y 1; echo Y 2", "more than once"),
        ("echo 'Y ********'", r'has "\*+" where the number should be'),
        ("echo Y NaN", 'has "NaN"'),
        ("echo Y 1,5", 'has "1,5"'),
        ("echo Y 1e999", 'has "1e999"'),
        ("kill -SEGV $$", "Segmentation fault"),
        ("sleep 60", "longer than the timeout of 1 s"),
    ],
)
def test_a_failed_solve_stops_the_run_with_its_inputs_folder_and_log(tmp_path, script, reason):
    with pytest.raises(distrel.RunStopped, match=reason) as stopped:
        run(tmp_path, script, timeout="1s")
    (kept,) = (tmp_path / "run" / "failed").iterdir()
    assert f"folder   {kept}" in str(stopped.value)
    assert f"inputs   x={(kept / 'deck').read_text().strip()} v[0]=" in str(stopped.value)


def test_a_missing_output_file_is_named(tmp_path):
    with pytest.raises(distrel.RunStopped, match=r"wrote no file job\.out"):
        run(tmp_path, "true", outputs={"y": {"file": "job.out", "regex": "(.*)"}})


@pytest.mark.parametrize(
    ("deck", "message"),
    [("{{ xx }}", 'Did you mean "x"'), ("\n{{ x", "line 2"), ("{{ v[2] }}", "no element 2")],
)
def test_a_bad_template_is_found_before_any_solve(tmp_path, deck, message):
    with pytest.raises(distrel.StudyError, match=message):
        run(tmp_path, "true", deck)


def test_a_template_keeps_foreign_bytes_and_line_ends(tmp_path):
    (tmp_path / "deck").write_bytes(b"\xe9\t{{ x }}\r\n{% for a in v %}{{ a }};{% endfor %}\r\n")
    assert Template(tmp_path / "deck").render({"x": 0.1, "v": [1.5, 2]}) == b"\xe9\t0.1\r\n1.5;2;\r\n"


@given(finite, st.sampled_from("eEdDQ"))
def test_numbers_are_read_in_fortran_spellings(value, letter):
    assert read_number(repr(value)) == value
    mantissa, exponent = f"{value:.17e}".split("e")
    assert read_number(f" {mantissa}{letter}{exponent}") == value
    assert read_number(f"{mantissa}{int(exponent):+04}") == value


@pytest.mark.parametrize("text", ["", "1_000", "1,5", "1.0E+00-2.0E+00", "1-2", "inf", "."])
def test_what_is_not_one_number_is_not_read(text):
    assert read_number(text) is None


@given(st.integers(0, 99), st.integers(0, 59), st.integers(1, 59))
def test_times_are_read(hours, minutes, secs):
    assert seconds("timeout", f"{hours}h {minutes}m{secs}s") == hours * 3600 + minutes * 60 + secs
