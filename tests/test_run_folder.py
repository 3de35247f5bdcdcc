import csv
import errno
import io
import json
import logging
import os
import shutil
import threading
import time
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, sparse, spatial, stats

import distrel
from benchmarks.logged_study import LoggedStudy
from distrel import Function, Normal, Problem, RunStopped, StudyError
from distrel.execution import lock
from distrel.execution.evaluator import Evaluator
from distrel.execution.journal import Solve
from distrel.execution.solving import Solver
from distrel.models import fingerprint
from distrel.models.bench import Bench
from distrel.models.fingerprint import of_function
from distrel.report.export import export_csv
from tests.support import all_methods, cli, every_small_method, standard

FIXTURE = Path(__file__).parent / "fixtures" / "format-1"


LOG = threading.local()  # what the model has solved, and after how many solves it is interrupted


def logging_model(a, b):
    if len(LOG.seen) == LOG.limit:
        raise KeyboardInterrupt
    LOG.seen.append((a, b))
    return 2 - a - 0.1 * b


def run(folder, method="mc", limit=None, std=1.0, failure=None, model=None, **options):
    LOG.seen, LOG.limit = [], limit
    problem = Problem({"a": Normal(0, std), "b": Normal(0, 1)}, model or logging_model, failure=failure)
    return distrel.run(
        problem, method, **{"seed": 1, "workers": 0, "target_cov": 0.3, "folder": folder} | options
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def journal(folder):
    return next((folder / "solves").iterdir())


@all_methods
def test_a_run_resumes_after_interrupts_and_a_move(method, tmp_path):
    expected, done = run(None, method), 0
    for step in range(3):
        with pytest.raises(KeyboardInterrupt, match="finished solves are kept"):
            run(tmp_path / str(step), method, limit=expected.calls // 4)
        done += len(LOG.seen)
        (tmp_path / str(step)).rename(tmp_path / str(step + 1))
    assert run(tmp_path / "3", method) == expected == distrel.load(tmp_path / "3")
    assert done + len(LOG.seen) == expected.calls
    if method.samples_failures:
        loaded = distrel.load(tmp_path / "3").failing_points
        np.testing.assert_array_equal(loaded.inputs["a"], expected.failing_points.inputs["a"])


@every_small_method
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"target_cov": 0.06}),
        ({"target_cov": 0.02, "max_calls": 330}, {"target_cov": 0.02, "max_calls": 2500}),
    ],
    ids=["target", "budget"],
)
def test_extending_a_run_reuses_all_of_it(method, first, second, tmp_path):
    before, after = run(tmp_path, method, **first), run(tmp_path, method, **second)
    assert len(LOG.seen) == after.calls - before.calls > 0
    assert after == run(None, method, **second)


def test_a_tighter_target_and_a_larger_sample_extend_a_run_of_auto(tmp_path):
    steps = [{"target_cov": 0.1}, {"target_cov": 0.1, "failure_samples": 50}, {"target_cov": 0.02}]
    first, enlarged, tighter = ((run(tmp_path, "auto", **options), len(LOG.seen)) for options in steps)
    assert enlarged[1] == enlarged[0].calls - first[0].calls > 0
    assert tighter[1] == tighter[0].calls - first[0].calls > 0
    assert tighter[0] == run(None, "auto", target_cov=0.02)


def test_a_finished_run_is_answered_from_its_record_with_its_seed(tmp_path):
    first = run(tmp_path, seed=None)
    assert run(tmp_path, seed=None, workers=2) == first
    assert len(list((tmp_path / "solves").iterdir())) == 1


def test_the_file_count_does_not_grow_with_the_solves(tmp_path):
    counts = []
    for calls in (20, 200):
        study = LoggedStudy(tmp_path / str(calls), f'name = "mc"\ntarget_cov = 0.001\nmax_calls = {calls}')
        study.edit("solver.sh", "2.5", "0")
        study.run("--workers", 0)
        counts.append(len(list(study.out.rglob("*"))))
    assert counts[0] == counts[1] < 15


@pytest.mark.parametrize(
    ("change", "message", "vouchable"),
    [
        ({"std": 1.1}, "inputs.a.std was 1.0, and is now 1.1", False),
        ({"seed": 2}, "seed was 1, and is now 2", False),
        ({"method": distrel.MonteCarlo(samples=500)}, "method.samples was 1000, and is now 500", False),
        ({"method": "sis"}, "method.name was mc, and is now sis", False),
        ({"failure": "g <= 0.1"}, "failure was output <= 0, and is now g <= 0.1", True),
        ({"model": lambda a, b: 2 - a - 0.1 * b}, "model.python", True),
    ],
)
def test_a_changed_study_is_named_and_the_folder_left_alone(tmp_path, change, message, vouchable):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(StudyError, match=message):
        run(tmp_path, **change)
    assert contents(tmp_path) == before
    if vouchable:
        assert run(tmp_path, accept_changes=True, **change) == run(tmp_path, **change)
        assert contents(tmp_path / "solves").items() <= before.items()
    else:
        with pytest.raises(StudyError, match="cannot be accepted"):
            run(tmp_path, accept_changes=True, **change)


def test_a_changed_template_is_named(tmp_path):
    study = LoggedStudy(tmp_path)
    study.run("--workers", 0, "--max-calls", 5)
    study.edit("deck.j2", "{{ a }}", "{{ 2 * a }}")
    assert "model.templates.deck has changed" in study.run().stderr
    assert (study.out / "study" / "1" / "deck.j2").read_text() == "{{ a }} {{ b }}\n"


def test_data_that_a_function_reads_is_compared_and_data_that_it_writes_is_not(tmp_path):
    settings, calls = {"limit": 2.0}, []

    def model(a, b):
        calls.append(a)
        return settings["limit"] - a

    assert run(tmp_path, model=model) == run(tmp_path, model=model)
    settings["limit"] = 2.5
    with pytest.raises(StudyError, match=r"data\.settings has changed"):
        run(tmp_path, model=model)


def shift_recorded_inputs(folder, factor):
    solves = [Solve.decode(line) for line in journal(folder).read_bytes().splitlines()]
    journal(folder).write_bytes(
        b"".join(solve._replace(x=[x * factor for x in solve.x]).encode() for solve in solves)
    )


@dataclass(slots=True)
class Material:
    strength: float


@pytest.mark.parametrize(
    "holding",
    [
        Material,
        stats.norm,
        Decimal,
        lambda value: Normal(value, 1),
        lambda value: sparse.csr_matrix([[value]]),
        lambda value: interpolate.CubicSpline([0, 1, 2], [value] * 3),
        lambda value: interpolate.UnivariateSpline(range(9), [value] * 9),
        lambda value: spatial.KDTree(value * np.arange(60)[:, None]),
        lambda value: np.array([[value], None], dtype=object),
        lambda value: pandas.DataFrame({"a": [value], "b": ["text"]}),
    ],
)
def test_data_is_compared_whatever_holds_it(holding):
    def digests(value):
        data, rng, log = holding(value), np.random.default_rng(), logging.Logger(str(time.time()))
        np.random.seed()
        return of_function(lambda x: (data, rng, log))

    assert digests(3.0) == digests(3.0) != digests(2.0)


def test_a_shorter_run_says_that_it_replaces_a_result(tmp_path, caplog):
    problem = standard(lambda u: 1 - u[:, 0])
    distrel.run(problem, "mc", seed=1, folder=tmp_path)
    distrel.run(problem, "mc", seed=1, folder=tmp_path, max_calls=10)
    assert "replaces one from 1,000 solves" in caplog.text
    assert cli("export", tmp_path, "--out", tmp_path / "run.json").returncode == 2
    assert distrel.load(tmp_path).calls == 10


def test_recorded_inputs_may_differ_in_their_last_bits_and_no_more(tmp_path):
    expected = run(tmp_path, "sis")
    shift_recorded_inputs(tmp_path, 1 + 1e-13)
    assert run(tmp_path, "sis", limit=0) == expected
    shift_recorded_inputs(tmp_path, 1.001)
    with pytest.raises(RunStopped, match="recorded at other inputs"):
        run(tmp_path, "sis")
    assert distrel.load(tmp_path) == expected
    assert run(tmp_path, "sis", accept_changes=True) == expected


def test_a_record_cut_off_or_damaged_costs_only_itself(tmp_path, caplog):
    expected = run(tmp_path, "subset")
    text = journal(tmp_path).read_bytes()
    middle = text.index(b'"output":', len(text) // 2) + 11
    journal(tmp_path).write_bytes(text[:middle] + b"7" + text[middle:-40])
    assert run(tmp_path, "subset") == expected
    assert len(LOG.seen) == 2
    assert "2 cut-off or damaged" in caplog.text


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(finite, min_size=1),
    st.none() | st.dictionaries(st.text(), finite | st.lists(finite)),
    st.text(),
    st.data(),
)
def test_a_record_reads_back_exactly_or_not_at_all(x, outputs, log, data):
    solve = Solve("1.2", 3, x, outputs, 1.5, 0.25, log=log)
    line = solve.encode()
    assert line.count(b"\n") == 1
    assert Solve.decode(line) == solve
    assert Solve.decode(line[: data.draw(st.integers(0, len(line) - 2))]) is None


def test_a_lock_from_another_machine_holds_only_while_it_beats(tmp_path, monkeypatch):
    expected = run(tmp_path)
    theirs = tmp_path / "lock-theirs.json"
    theirs.write_text(json.dumps({"host": "node7", "machine": "node7", "pid": 1}))
    monkeypatch.setattr(lock, "SILENCE", 2.0)
    dead = threading.Event()

    def beat():
        while not dead.wait(0.05):
            os.utime(theirs, (time.time(), time.time()))

    beating = threading.Thread(target=beat)
    beating.start()
    try:
        with pytest.raises(StudyError, match="in use by process 1 on node7"):
            run(tmp_path)
    finally:
        dead.set()
        beating.join()
    assert run(tmp_path) == expected
    assert not list(tmp_path.glob("lock-*"))


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "work").mkdir()
    with pytest.raises(StudyError, match="is not a run folder"):
        run(tmp_path)
    with pytest.raises(StudyError, match="is not a run folder"):
        distrel.load(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["work"]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 99}')
    with pytest.raises(StudyError, match="Upgrade distrel"):
        run(tmp_path)


def test_export_has_every_solve_exactly_and_text_stays_text(tmp_path):
    def model(a, b):
        if b > 2:
            raise ValueError("=1+1\nsecond, line")
        return {"=cmd()": -a, "g": 1 - a, "status": [a, b]}

    result = run(tmp_path, model=Function(model, on_error="safe"), failure="g <= 0")
    export_csv(tmp_path, text := io.StringIO())
    rows = list(csv.DictReader(text.getvalue().splitlines()))
    assert len(rows) == result.calls
    assert sum(row["status"] == "failed" for row in rows) == result.failed_calls > 0
    for row in rows:
        if row["status"] == "ok":
            assert float(row["'=cmd()"]) == -float(row["a"]) == -float(row["status[0]"])
        else:
            assert row["error"] == "raised ValueError: =1+1 second, line"


def test_the_first_format_still_opens_whole_and_resumes(tmp_path):
    folder = Path(shutil.copytree(FIXTURE, tmp_path / "copy"))
    stored = json.loads((folder / "run" / "result.json").read_text())
    result = distrel.load(folder / "run")
    assert all(result.to_dict()[key] == stored[key] for key in stored.keys() - {"format"})
    assert result.failing_points.weights.sum() == pytest.approx(result.pf)
    assert "finished" in cli("status", folder / "run").stdout
    assert len(cli("export", folder / "run").stdout.splitlines()) == 1 + result.calls

    before = contents(folder / "run" / "solves")
    resumed = json.loads(cli("run", folder, "--out", folder / "run", "--json").stdout)
    assert (resumed["pf"], resumed["failed_calls"]) == (pytest.approx(result.pf), result.failed_calls)
    assert contents(folder / "run" / "solves") == before


SCALED = 'awk "BEGIN { print 2 - $K * ($1) }"\n'
FORMS = {
    "shell": {"command": "{study}/solver.sh {{ x }}", "shell": True},
    "launcher": {"command": ["env", "solver.sh", "{{ x }}"], "env": {"PATH": "{study}:$PATH"}},
    "direct": {"command": ["{study}/solver.sh", "{{ x }}", "--table={study}/table.txt"], "copy": ["data"]},
}


def scripted(study, **model):
    """The solver, and a function that runs or resumes it."""
    for name in ("data", "shelf"):
        (study / name).mkdir()
    (study / "data" / "shelf").symlink_to(study / "shelf")
    for name in ("shelf/settings.sh", "table.txt", "shelf/mesh.txt"):
        (study / name).write_text("K=1\n")
    (study / "solver.sh").write_text(f"#!/bin/sh\n. $(dirname $0)/shelf/settings.sh\n{SCALED}")
    (study / "solver.sh").chmod(0o755)

    def solve(**options):
        command = distrel.Command(outputs={"g": {"row": 1, "column": 1}}, study=study, **model)
        problem = Problem({"x": Normal(0, 1)}, command)
        return distrel.run(problem, "mean-value", workers=0, folder=study / "run", **options)

    return solve


@pytest.mark.parametrize(
    ("form", "file"),
    [
        ("shell", "solver.sh"),
        ("shell", "shelf/settings.sh"),
        ("launcher", "solver.sh"),
        ("launcher", "shelf/settings.sh"),
        ("direct", "table.txt"),
        ("direct", "shelf/mesh.txt"),
    ],
)
def test_a_change_is_found_however_the_command_reaches_the_file(tmp_path, form, file):
    solve = scripted(tmp_path, **FORMS[form])
    first = solve()
    (tmp_path / "data" / ".mesh.swp").touch()
    assert solve() == first
    (tmp_path / file).write_text((tmp_path / file).read_text() + "K=2\n")
    with pytest.raises(StudyError, match="has changed"):
        solve()


@pytest.mark.parametrize("file", ["solver.sh", "table.txt"])
def test_a_change_during_the_run_is_reported_and_not_forgotten(tmp_path, file):
    edit = {"command": f"echo >> {tmp_path}/{file}", "shell": True}
    solve = scripted(tmp_path, steps=[["{study}/solver.sh", "{{ x }}"], edit], link=["table.txt"])
    assert f"{file} changed while the run was under way" in solve().warnings[-1]
    with pytest.raises(StudyError, match="has changed"):
        solve()
    (tmp_path / file).write_text((tmp_path / file).read_text().rstrip() + "\n")
    assert "changed while" in solve().warnings[-1]
    assert "changed while" not in solve(accept_changes=True).warnings[-1]


def test_a_module_that_a_model_file_imports_is_compared(tmp_path):
    (tmp_path / "limits.py").write_text("LIMIT = 2\n")
    (tmp_path / "model.py").write_text("from limits import LIMIT\ndef g(x):\n    return LIMIT - x\n")
    (tmp_path / "study.toml").write_text(
        '[inputs]\nx = { dist = "normal", mean = 0, std = 1 }\n[model]\npython = "model.py:g"\n'
    )
    command = "run", tmp_path, "--method", "mean-value", "--workers", 0
    assert cli(*command).returncode == 0
    (tmp_path / "limits.py").write_text("LIMIT = 2.5\n")
    assert "limits.py has changed" in cli(*command).stderr


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"copy": ["case"]}, "would bring in an old"),
        ({"copy": {"job.out": "case/out.txt"}, "stdout": "job.out"}, "would bring in an old"),
        ({"link": ["case"]}, "through a link"),
    ],
)
def test_an_old_output_never_enters_a_solves_folder(tmp_path, model, message):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "out.txt").write_text("1.0")
    with pytest.raises(StudyError, match=message):
        distrel.Command(
            ["true"], outputs={"g": {"file": "case/out.txt", "column": 1}}, study=tmp_path, **model
        )


def test_a_new_limit_cannot_be_vouched_for_over_old_training_margins(tmp_path):
    run(tmp_path / "a", "auto")
    run(tmp_path / "b", "auto", start_from=tmp_path / "a")
    with pytest.raises(StudyError, match="Use a new folder"):
        run(tmp_path / "b", "auto", failure="g <= -1", accept_changes=True)


def test_a_condition_that_ignores_the_model_is_flagged():
    assert "the model has no effect" in run(None, failure="a >= 1").warnings[0]


def test_export_marks_failures_that_were_tried_again(tmp_path):
    for retries in (0, 1):
        model = Function(lambda a, b: np.nan if b > 1.5 else 1 - a, on_error="safe", retries=retries)
        result = run(tmp_path, model=model, accept_changes=True)
    export_csv(tmp_path, text := io.StringIO())
    statuses = [row["status"] for row in csv.DictReader(text.getvalue().splitlines())]
    assert statuses.count("failed") == statuses.count("retried") == result.failed_calls > 0


def test_a_log_that_grew_just_before_a_kill_does_not_block_the_resume(tmp_path):
    solve = scripted(tmp_path, **FORMS["direct"])
    first, table = solve(), tmp_path / "table.txt"
    (tmp_path / "run" / "status.json").write_text('{"state": "running"}')
    table.write_text("K=2\nsolved\n")
    with pytest.raises(StudyError, match="has changed"):
        solve()
    table.write_text("K=1\nsolved\n")
    assert solve() == first


def test_no_solve_starts_once_one_could_not_be_recorded():
    solved = []
    problem = Problem({"x": Normal(0, 1)}, lambda x: solved.append(x) or 1.0)

    def full(solves):
        raise OSError(errno.ENOSPC, "No space left on device")

    evaluator = Evaluator(problem, Solver(problem, Bench()), full)
    for queued_task in range(3):
        with pytest.raises(OSError, match="No space"):
            evaluator.points("0", 2 * queued_task, np.zeros((2, 1)), [])
    assert len(solved) == 1


def test_a_large_file_is_read_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "COARSEST_CLOCK", 0.05)
    (mesh := tmp_path / "mesh").write_bytes(b"a" * fingerprint.LARGE)
    time.sleep(0.1)
    first, times = fingerprint.of_file(mesh), mesh.stat()
    with monkeypatch.context() as patch:
        patch.setattr(fingerprint.hashlib, "file_digest", None)
        assert fingerprint.of_file(mesh) == first
    mesh.write_bytes(b"b" * fingerprint.LARGE)
    os.utime(mesh, ns=(times.st_atime_ns, times.st_mtime_ns))  # as cp -p and rsync do
    assert fingerprint.of_file(mesh) == fingerprint.of_bytes(mesh.read_bytes()) != first
