"""A problem, as an estimator sees it."""

from distrel.errors import within
from distrel.estimators.method import Method, Question, Response
from distrel.execution.review import input_grain
from distrel.models.problem import Problem


def question_for(problem: Problem, method: Method, seed: int, target_cov: float) -> Question:
    """Raises StudyError if the method cannot answer it."""
    question = Question(
        problem.space,
        problem.failure.system,
        seed,
        target_cov,
        [str(mode) for mode in problem.failure.modes],
        Response(*problem.threshold() or ()),
        problem.model.gradients,
        input_grain(problem) if method.takes_differences else 0.0,
        problem.model.vectorized,
    )
    with within("method"):
        method.check(question)
    return question
