"""Reads outputs from what a solver wrote."""

import math
import mmap
import re
from itertools import islice
from pathlib import Path

from distrel.errors import StudyError
from distrel.models.model import SolveError

STDOUT, STDERR = "stdout.log", "stderr.log"

# Fortran writes 1.5D+02, and drops the letter from a long exponent: 1.234-105.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def read_number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text.strip())
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.inf
    return value if math.isfinite(value) else None


class Regex:
    """The number in the one group of `regex`, which must match once in `file`, or in standard output."""

    def __init__(self, regex: str, file: str | None = None) -> None:
        self.regex, self.file = regex, file
        try:
            self._pattern = re.compile(regex.encode(), re.MULTILINE)
        except re.error as error:
            raise StudyError(f"is not a regular expression: {error}.", "regex") from None
        if self._pattern.groups != 1:
            raise StudyError(r"needs exactly one group, around the number, as in 'STRESS +(\S+)'.", "regex")
        if file is not None:
            require_inside(file, "file")

    def describe(self) -> dict[str, str | None]:
        return {"regex": self.regex, "file": self.file}

    def read(self, name: str, folder: Path) -> float:
        source = self.file or "standard output"

        def missing(why: str) -> SolveError:
            return SolveError(f'gave no value for "{name}": {why}')

        try:
            found = self._matches(folder / (self.file or STDOUT))
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError):
            raise missing(f"it wrote no file {source}.") from None
        if not found:
            raise missing(f"{source} has no line matching '{self.regex}'.")
        if len(found) > 1:
            raise missing(f"{source} matches '{self.regex}' more than once. Make the pattern stricter.")
        value = read_number(found[0])
        if value is None:
            raise missing(f'{source} has "{found[0]}" where the number should be.')
        return value

    def _matches(self, path: Path) -> list[str]:
        with path.open("rb") as file:
            if not file.seek(0, 2):
                return []
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
                return [
                    (match[1] or b"")[:80].decode(errors="replace")
                    for match in islice(self._pattern.finditer(text), 2)
                ]


def require_inside(name: str, key: str = "") -> None:
    if not name or Path(name).is_absolute() or ".." in Path(name).parts:
        raise StudyError(
            f'"{name}" must be a path inside the solve\'s own folder, since solves run side by side.', key
        )


def last_lines(folder: Path) -> str:
    """The end of what the solver printed."""
    lines = []
    for name in (STDOUT, STDERR):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                file.seek(max(file.seek(0, 2) - 2000, 0))
                lines += [line for line in file.read().decode(errors="replace").splitlines() if line.strip()][
                    -5:
                ]
    return "\n".join(lines)
