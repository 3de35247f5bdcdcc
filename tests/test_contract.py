"""What holds for every method: the same numbers anywhere, true counts, and the budget."""

import os
import random
from collections import deque

import numpy as np
import pytest
from scipy import special

import distrel
from distrel.execution.in_process import InProcessRunner
from tests.support import every_small_method, standard

INPUTS = {
    "R": distrel.LogNormal(8.5, 1),
    "S": distrel.Gumbel(5, 1),
    "w": distrel.Normal(0, 0.2, size=2),
    "k": 1.0,
}
OPTIONS = {"seed": 7, "target_cov": 0.3}


def counting_problem(counter):
    def solve(R, S, w, k):
        descriptor = os.open(counter, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.write(descriptor, b".")
        os.close(descriptor)
        return {"load": k * S + w.sum()}

    return distrel.Problem(INPUTS, solve, failure="load >= R or w[0] > 0.7", correlation={("R", "S"): 0.2})


@every_small_method
def test_the_same_numbers_anywhere_and_calls_are_counted(method, tmp_path, client):
    counter = tmp_path / "counter"
    results = []
    places = [
        {"workers": 0},
        {"workers": 0, "block_size": 1},
        {"workers": 1},
        {"workers": 4, "block_size": 7},
        {"client": client, "block_size": 30},
    ]
    for place in places:
        counter.write_bytes(b"")
        results.append(distrel.run(counting_problem(counter), method, **OPTIONS, **place))
        assert results[-1].calls == counter.stat().st_size
    assert results[0].status == "converged"
    assert all(result == results[0] for result in results)
    assert (
        distrel.run(counting_problem(counter), method, seed=8, target_cov=0.3, workers=0).pf != results[0].pf
    )


@every_small_method
def test_the_order_in_which_plans_finish_does_not_matter(method, monkeypatch):
    problem, options = standard(lambda u: 2.5 - u[:, 0]), {"seed": 1, "target_cov": 0.05, "max_calls": 60_000}
    expected = distrel.run(problem, method, **options)
    in_order, shuffler = InProcessRunner.next_finished, random.Random(0)

    def shuffled(runner):
        runner._plans = deque(shuffler.sample(list(runner._plans), len(runner._plans)))
        return in_order(runner)

    monkeypatch.setattr(InProcessRunner, "next_finished", shuffled)
    assert distrel.run(problem, method, **options) == expected


@every_small_method
def test_the_budget_is_never_exceeded_and_the_statement_stays_true(method):
    pf, misses, budgets = (
        special.ndtr(-3),
        0,
        [1, 2, 3, 39, 40, 41, 99, 100, 101, 150, 200, 201, *range(250, 3000, 130)],
    )
    for budget in budgets:
        calls = []
        problem = standard(lambda u, calls=calls: calls.append(len(u)) or 3 - u[:, 0])
        result = distrel.run(problem, method, seed=budget, target_cov=0.01, max_calls=budget)
        assert 0 < result.calls == sum(calls) <= budget
        assert result.status == "max_calls"
        assert result.warnings
        misses += not result.interval[0] <= pf <= result.interval[1]
    assert misses <= 6  # of 34 intervals at 95%: more has a chance of 0.001


@every_small_method
def test_a_tighter_target_or_a_larger_budget_only_adds_points(method):
    def points(**limits):
        seen = set()
        distrel.run(
            standard(lambda u: seen.update(u[:, 0].tolist()) or 2.3 - u[:, 0]), method, seed=3, **limits
        )
        return seen

    targets = [points(target_cov=target) for target in (0.5, 0.2, 0.19, 0.1, 0.05)]
    budgets = [
        points(target_cov=0.01, max_calls=budget) for budget in (30, 150, 470, 900, 1001, 2500, 30_000)
    ]
    for runs in (targets, budgets):
        assert all(runs[i] <= runs[i + 1] for i in range(len(runs) - 1))
        assert len(runs[0]) < len(runs[-1])


def test_without_a_seed_one_is_drawn_and_reported():
    problem = standard(lambda u: 2 - u[:, 0])
    first, second = distrel.run(problem), distrel.run(problem)
    assert first.seed != second.seed
    assert distrel.run(problem, seed=first.seed) == first


def test_rounds_count_the_solves_that_wait_for_one_another():
    problem = standard(lambda u: 3.5 - u[:, 0])
    one = distrel.run(problem, "subset", seed=1, target_cov=1)
    assert one.rounds == 1 + 9 * (one.calls - 1000) // 900
    four = distrel.run(problem, distrel.Subset(replicas=4), seed=1, target_cov=1)
    assert (four.rounds, four.calls) == (one.rounds, 4 * one.calls)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "subest"}, 'Did you mean "subset"'),
        ({"target_cov": 10}, "write 0.1"),
        ({"max_calls": 0}, "max_calls: must be a whole number"),
        ({"seed": -1}, "seed"),
        ({"workers": 2, "client": object()}, "together with client"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(distrel.StudyError, match=message):
        distrel.run(standard(lambda u: np.ones(len(u))), **options)
