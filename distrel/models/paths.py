"""Paths inside a solve's folder."""

import os
from pathlib import PurePath

from distrel.errors import StudyError


def require_inside(name: object, key: str = "") -> str:
    if not isinstance(name, str | os.PathLike):
        raise StudyError(f"must be a file name in quotes, not {name!r}.", key)
    path = PurePath(name)
    if not path.parts or path.is_absolute() or ".." in path.parts:
        raise StudyError(
            f'"{name}" must be a path inside the solve\'s own folder, since solves run side by side.', key
        )
    return str(path)
