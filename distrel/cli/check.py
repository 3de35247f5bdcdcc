"""distrel check."""

from pathlib import Path

from distrel.cli.exits import ANSWER
from distrel.cli.run import Choices, placed_in, prints_to_stderr
from distrel.execution.check import solve_at_mean
from distrel.execution.clusters.spec import load_cluster
from distrel.execution.files import to_json
from distrel.execution.placement import Placement, advise_on_width
from distrel.report.live import live_progress


def check_study(choices: Choices, cluster_file: Path | None, as_json: bool) -> int:
    with prints_to_stderr(), placed_in(choices.file):
        study, folder = choices.resolve()
        problem, cores = study.problem, study.problem.model.cores
        cluster = load_cluster(cluster_file) if cluster_file else None
        if cluster:
            advise_on_width(problem, study.method, cluster.most_slots(cores))
        placement = Placement(cluster=cluster.one_worker(cores)) if cluster else Placement(workers=0)
        placement.settle(problem)
        with live_progress() as progress:
            trial = solve_at_mean(problem, study.method, placement, folder.parent, progress)
    solve = trial.solve
    warnings = [
        "The design already fails at its mean. Check the sign of the failure condition."
    ] * trial.fails
    if as_json:
        print(
            to_json(
                {"host": solve.host, "seconds": solve.seconds, "outputs": solve.outputs, "warnings": warnings}
            )
        )
        return ANSWER
    print(f"The study is valid. One solve at the mean took {solve.seconds:.3g} s on {solve.host}.")
    for name, value in (solve.outputs or {}).items():
        print(f"  {name} = {value}")
    for warning in warnings:
        print(f"Warning: {warning}")
    return ANSWER
