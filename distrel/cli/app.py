"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import distrel
from distrel.cli.exits import BAD_INPUT, INTERRUPTED, STOPPED
from distrel.errors import RunStopped, StudyError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"distrel {distrel.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """How likely is a design to fail, and why?

    \b
    Start from a working example:
      distrel init ten_bar_truss
      distrel run ten_bar_truss/study.toml

    Exit codes: 0 an answer, 2 bad input, 3 no trustworthy answer, 130 interrupted.
    """


@app.command()
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or its folder.")] = Path(
        "study.toml"
    ),
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run folder. Default: under runs/, beside the study."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Solves at once. Default: all cores. 0: in this process.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="sis, moving-particles, subset or mc.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The same seed gives the same numbers.")] = None,
    target_cov: Annotated[
        float | None, typer.Option(help="The relative standard error to reach. Default: 0.1.")
    ] = None,
    max_calls: Annotated[int | None, typer.Option(min=1, help="The most solves to spend.")] = None,
    accept_changes: Annotated[
        bool,
        typer.Option("--accept-changes", help="Vouch that recorded solves still hold for a changed model."),
    ] = False,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve Dask's dashboard on 127.0.0.1.")
    ] = False,
    json: Json = False,
) -> None:
    """Run a study, or resume it."""
    from distrel.cli.run import Choices, run_study

    choices = Choices(study, out, method, seed, target_cov, max_calls, accept_changes)
    raise typer.Exit(run_study(choices, json, workers=workers, dashboard=dashboard))


@app.command()
def init(
    adapter: Annotated[str, typer.Argument(metavar="ADAPTER", help="Such as ten_bar_truss.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Default: a folder named after the adapter.")
    ] = None,
    json: Json = False,
) -> None:
    """Copy a working example to start from."""
    from distrel.execution.files import to_json
    from distrel.study.starters import copy_starter

    folder = folder or Path(adapter)
    files = copy_starter(adapter, folder)
    study = str(folder / "study.toml")
    if json:
        print(to_json({"folder": str(folder), "study": study, "files": [str(file) for file in files]}))
    else:
        print(
            f"Wrote {', '.join(file.name for file in files)} to {folder}.\nNext: distrel run "
            f"{shlex.quote(study)}"
        )


@app.command()
def status(folder: Run, json: Json = False) -> None:
    """Show how far a run is, while it runs or afterwards."""
    from distrel.execution.files import to_json
    from distrel.execution.stored import run_state
    from distrel.report.status import status_text

    state = run_state(folder)
    print(to_json(vars(state)) if json else status_text(folder, state))


@app.command()
def export(
    folder: Run,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Write every solve as CSV."""
    from distrel.execution.files import read_manifest
    from distrel.report.export import export_csv

    read_manifest(folder)
    if out is None:
        export_csv(folder, sys.stdout)
        return
    try:
        with out.open("w", encoding="utf-8", newline="") as file:
            print(f"Wrote {export_csv(folder, file):,} solves to {out}.", file=sys.stderr)
    except OSError as error:
        raise StudyError(f"cannot be written: {error.strerror}.", file=str(out)) from None


def main() -> None:
    try:
        app(prog_name="distrel")
    except (StudyError, RunStopped) as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, StudyError) else STOPPED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
