"""The files that a model may need beside it."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from distrel.models.fingerprint import is_users

MOST_FOLDERS = 200
_NOT_THE_MODELS = ("run.json", "pyvenv.cfg")  # run folders and virtual environments


def files_under(study: Path) -> Iterator[tuple[str, Path]]:
    """Nearest first, without hidden files."""
    folders = deque([study])
    for _ in range(MOST_FOLDERS):
        with suppress(OSError, IndexError):
            for path in sorted(folders.popleft().iterdir()):
                if path.name.startswith((".", "__pycache__")):
                    continue
                if path.is_file():
                    yield str(path.relative_to(study)), path
                elif path.is_dir() and not any((path / mark).exists() for mark in _NOT_THE_MODELS):
                    folders.append(path)


def imported_files() -> Iterator[tuple[str, Path]]:
    """The user's own Python modules that are in use, laid out so that they import from one folder."""
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if isinstance(file, str) and file.endswith(".py") and is_users(file) and name != "__main__":
            ending = "/__init__.py" if file.endswith("__init__.py") else ".py"
            yield name.replace(".", "/") + ending, Path(file)


def link_missing(original: Path, copy: Path) -> None:
    with suppress(OSError):
        for path in original.iterdir():
            if not (copy / path.name).exists():
                (copy / path.name).symlink_to(path)
            elif path.is_dir():
                link_missing(path, copy / path.name)
