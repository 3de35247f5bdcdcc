"""Input decks, written from Jinja2 templates."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta
from jinja2.sandbox import SandboxedEnvironment

from distrel.errors import StudyError, unknown


class Template:
    """Read once, so that editing the file cannot change a run that is under way."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        try:
            self.content = path.read_bytes()
        except OSError as error:
            raise StudyError(
                f"cannot read {path}: {error.strerror}. Paths are relative to the study file."
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "content": self.content}

    @property
    def _source(self) -> str:
        return self.content.decode(errors="surrogateescape")  # bytes of any encoding pass through

    @cached_property
    def _compiled(self) -> jinja2.Template:
        environment = SandboxedEnvironment(
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            newline_sequence="\r\n" if b"\r\n" in self.content else "\n",
        )
        return environment.from_string(self._source)

    def check(self, example: Mapping[str, Any]) -> None:
        try:
            environment = self._compiled.environment
            for name in sorted(
                meta.find_undeclared_variables(environment.parse(self._source)) - set(example)
            ):
                raise StudyError(f"{self.name}: {unknown('name', name, example)}")
        except jinja2.TemplateSyntaxError as error:
            raise StudyError(
                f"{self.name}, line {error.lineno}: {error.message} Correct the placeholder."
            ) from None
        try:
            self.render(example)
        except Exception as error:
            raise StudyError(f"{self.name} cannot be filled in: {error}. Correct the placeholder.") from None

    def render(self, inputs: Mapping[str, Any]) -> bytes:
        return self._compiled.render(inputs).encode(errors="surrogateescape")
