"""Jinja2, with the arithmetic that engineers expect.

Its own takes -x**2 as (-x)**2, drops the sign of {{-x}}, and writes 2 * x | fit(8) as x twice.
"""

from numbers import Real
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.parser import Parser
from jinja2.runtime import Context
from jinja2.sandbox import SandboxedEnvironment

from distrel.models.readers.numbers import read_number


class Arithmetic(Parser):
    def __init__(self, environment: jinja2.Environment, source: str) -> None:
        super().__init__(environment, source)
        opened = False
        for line, kind, text in environment.lex(source) if "{{-" in source else ():
            if opened and kind != "whitespace":
                self.fail(
                    '"{{-" removes the space before it, and is no minus sign. Write "{{ -" instead.', line
                )
            opened = kind == "variable_begin" and text.endswith("-")

    def parse_pow(self) -> nodes.Expr:
        signed, line = self.stream.current.type == "sub", self.stream.current.lineno
        base = self.parse_unary()
        if not self.stream.skip_if("pow"):
            return base
        if signed and isinstance(base, nodes.Neg):
            return nodes.Neg(nodes.Pow(base.node, self.parse_pow(), lineno=line), lineno=line)
        return nodes.Pow(base, self.parse_pow(), lineno=line)


class Environment(SandboxedEnvironment):
    intercepted_binops = frozenset(["+", "-", "*", "/", "**"])

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        for text, other in ((left, right), (right, left)):
            if isinstance(text, str) and isinstance(other, Real) and _is_formatted(text):
                raise ValueError(
                    f'"{operator}" meets a number that is already text. Put brackets around the arithmetic, '
                    "as in (2 * x) | fit(8)"
                )
        return super().call_binop(context, operator, left, right)


def _is_formatted(text: str) -> bool:
    """A lone digit is more likely padding, as in "0" * 8."""
    return len(text) > 1 and read_number(text) is not None
