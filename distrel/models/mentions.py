"""The files that a command or a script mentions, which may decide its outputs as much as it does."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from distrel.models import fingerprint
from distrel.models.command_line import INTERPRETER

CODE = (".py", ".sh", ".bash", ".pl", ".pm", ".rb", ".jl", ".m", ".R", ".tcl", ".awk")
LARGEST_SCRIPT = 2**20  # bytes


def names_in(word: str) -> list[str]:
    """The word, and what may be a file in it, as in --mesh=FILE or a line for a shell."""
    text = re.sub(r"\{\{.*?\}\}|>+ *\S+", " ", word)  # placeholders, and what is written to
    names = [word, *re.split(r"""[\s;|&<()=,'"`]+""", text)]
    with suppress(ValueError):
        names += shlex.split(text)
    return [name for name in names if name not in ("", "{python}") and not INTERPRETER.fullmatch(name)]


def is_code(path: Path) -> bool:
    """The start of the file must agree, since some file systems mark every file as executable."""
    with path.open("rb") as file:
        start = file.read(1024)
    return path.suffix in CODE or (os.access(path, os.X_OK) and (start.startswith(b"#!") or b"\0" in start))


def code_beside(script: Path) -> dict[str, str]:
    """Digests of the scripts and Python packages in its folder that it names, and that they name."""
    found: dict[str, str] = {}
    unread = [script]
    while unread:
        for path in _neighbours_named_in(unread.pop(), script.parent):
            if path != script and (name := str(path.relative_to(script.parent))) not in found:
                found[name] = fingerprint.of_file(path)
                unread.append(path)
    return found


def _neighbours_named_in(script: Path, folder: Path) -> Iterator[Path]:
    with suppress(OSError):
        content = script.read_bytes() if script.stat().st_size < LARGEST_SCRIPT else b""
        text = "" if b"\0" in content else re.sub(r"(?m)^\s*#.*", "", content.decode(errors="replace"))
        imports = " ".join(re.findall(r"(?m)^\s*(?:from|import)\s.*", text))
        for module in sorted(set(re.findall(r"\w+", imports))):
            yield from sorted(folder.glob(f"{module}.py"))
            if (folder / module / "__init__.py").is_file():
                yield from sorted((folder / module).rglob("*.py"))
        for name in sorted(set(re.findall(r"[\w.-]+", text))):
            if name.endswith(CODE) and (folder / name).is_file():
                yield folder / name
