"""An external program as the model: write the decks, run it in a fresh folder, read the outputs."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from distrel.errors import RunStopped, StudyError, unknown, within
from distrel.models import fingerprint
from distrel.models.bench import Bench, require_space
from distrel.models.model import Model, Options, Outputs, SolveError
from distrel.models.processes import ending
from distrel.models.readers import STDERR, STDOUT, Regex, last_lines, require_inside
from distrel.models.study_files import files_under, link_missing
from distrel.models.templates import Template

_PLACEHOLDER = re.compile(r"\{(?:python|study|cores)\}")
_INTERPRETER = re.compile(
    r"(python|pypy|perl|ruby|node|julia|Rscript|octave|tclsh|(ba|da|z|k|c|tc)?sh)[\d.]*"
)


class Command(Model):
    """`command` is a list of arguments, run without a shell. In it, {study} stands for the folder `study`,
    {python} for the running interpreter, and {cores} for the cores of one solve.

    `templates` maps each file to write to its Jinja2 template, relative to `study`. `outputs` maps each
    name to {"regex": ..., "file": ...}; with no file, standard output is read.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]] | str,
        *,
        outputs: Mapping[str, Mapping[str, str]],
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        study: str | os.PathLike[str] = ".",
        **options: Unpack[Options],
    ) -> None:
        super().__init__(**options)
        self.study = Path(study).absolute()
        try:
            self.command = (
                shlex.split(command) if isinstance(command, str) else [str(word) for word in command]
            )
        except ValueError as error:
            raise StudyError(f"cannot be split into arguments ({error}). Give a list.", "command") from None
        if not self.command:
            raise StudyError("is empty. Give the solver and its arguments.", "command")
        self.templates = {}
        for target, source in (templates or {}).items():
            with within(f'templates."{target}"'):
                require_inside(target)
                self.templates[target] = Template(self.study / source)
        if not outputs:
            raise StudyError("is empty. Say where to find at least one number.", "outputs")
        self.readers = {}
        for name, reader in outputs.items():
            with within(f"outputs.{name}"):
                self.readers[name] = _reader(reader)
        self.output_names = list(self.readers)

    def arguments(self) -> list[str]:
        values = {"{python}": sys.executable, "{study}": str(self.study), "{cores}": str(self.cores)}
        words = [_PLACEHOLDER.sub(lambda match: values[match[0]], word) for word in self.command]
        if os.sep in words[0]:
            words[0] = str(self.study / words[0])
        return words

    def inputs_taken(self, example: Mapping[str, Any], optional: list[str]) -> list[str]:
        for target, template in self.templates.items():
            with within(f'templates."{target}"'):
                template.check(example)
        return list(example)

    def check_installed(self) -> None:
        program, script = self.arguments()[0], self._script()
        if not shutil.which(program):
            if Path(program).is_absolute():
                cure = (
                    "is not executable. Run chmod +x on it."
                    if Path(program).is_file()
                    else "does not exist. Correct the path."
                )
            elif (self.study / program).is_file():
                cure = f'is not on the PATH. For the one beside the study file, write "{{study}}/{program}".'
            else:
                cure = "is not on the PATH. Install it, or give its full path."
            raise StudyError(f'the solver "{program}" {cure}', "command")
        if (
            script
            and script not in self.templates
            and not (Path(script).is_absolute() and Path(script).exists())
        ):
            cure = (
                "Correct the path."
                if Path(script).is_absolute()
                else f'Each solve runs in a fresh folder: write "{{study}}/{script}".'
            )
            raise StudyError(f'the solver "{script}" does not exist. {cure}', "command")

    def _script(self) -> str | None:
        """The file that an interpreter is asked to run."""
        program, *rest = self.arguments()
        if _INTERPRETER.fullmatch(Path(program).name):
            for word in rest:
                if not word.startswith("-"):
                    return word
                if not re.fullmatch(
                    "-[BEIOPSbqsux]+", word
                ):  # the option may take a value, or the code itself
                    break
        return None

    def solve(self, inputs: Mapping[str, Any], bench: Bench, label: str) -> Outputs:
        folder = bench.new_folder(label)
        try:
            self._write_decks(inputs, folder)
            self._run(bench, folder)
            outputs = {name: reader.read(name, folder) for name, reader in self.readers.items()}
        except SolveError as error:
            require_space(folder)
            raise type(error)(error.reason, last_lines(folder), str(folder)) from None
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _write_decks(self, inputs: Mapping[str, Any], folder: Path) -> None:
        for target, template in self.templates.items():
            try:
                deck = template.render(inputs)
            except Exception as error:
                raise SolveError(f"could not fill in {template.name}: {error}.") from None
            if os.sep in target:
                (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / target).write_bytes(deck)

    def _run(self, bench: Bench, folder: Path) -> None:
        arguments = self.arguments()
        with (folder / STDOUT).open("wb", 0) as stdout, (folder / STDERR).open("wb", 0) as stderr:
            try:
                process = bench.processes.start(
                    arguments,
                    self.thread_variables,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                )
            except OSError as error:
                raise RunStopped(
                    f'Cannot start "{arguments[0]}" on {socket.gethostname()}: {error.strerror}.'
                ) from None
        code = bench.processes.wait(process, self.timeout)
        if code != 0:
            raise ending(code, self.timeout)

    def files(self) -> Iterator[tuple[str, Path]]:
        named = [path for word in self.arguments() if (path := Path(word)).is_relative_to(self.study)]
        if any("{study}" in word for word in self.command) or named:
            yield from ((str(path.relative_to(self.study)), path) for path in named if os.path.isfile(path))  # noqa: PTH113
            yield from files_under(self.study)

    def finds_its_files(self) -> bool:
        return self.study.is_dir()

    def move_to(self, folder: Path) -> None:
        """What was too large to send stays where it was, in case this machine does have it."""
        link_missing(self.study, folder)
        self.study = folder

    def sources(self) -> dict[str, bytes]:
        return {template.name: template.content for template in self.templates.values()}

    def describe(self) -> dict[str, Any]:
        solver = self._script() or (
            "" if self.command[0] == "{python}" else shutil.which(self.arguments()[0])
        )
        described: dict[str, Any] = {
            "command": self.command,
            "templates": {
                target: fingerprint.of_bytes(template.content) for target, template in self.templates.items()
            },
            "outputs": {name: reader.describe() for name, reader in self.readers.items()},
        }
        if solver and Path(solver).is_absolute() and os.access(solver, os.R_OK):
            described["solver"] = {Path(solver).name: fingerprint.of_file(Path(solver))}
        return described

    def surroundings(self) -> dict[str, str]:
        script = self._script()
        files = {
            word: Path(path)
            for word, path in zip(self.command[1:], self.arguments()[1:], strict=True)
            if path != script
        }
        return {
            word: fingerprint.of_file(path)
            for word, path in files.items()
            if path.is_absolute() and os.access(path, os.R_OK) and path.is_file()
        }


def _reader(settings: Mapping[str, str]) -> Regex:
    if not isinstance(settings, Mapping) or not all(isinstance(value, str) for value in settings.values()):
        raise StudyError(
            """must be a table of text, such as { file = "job.out", regex = 'STRESS +(\\S+)' }."""
        )
    for key in settings.keys() - {"regex", "file"}:
        raise StudyError(unknown("key", key, ["regex", "file"]))
    if "regex" not in settings:
        raise StudyError("lacks regex, the pattern that finds the number.")
    return Regex(**settings)
