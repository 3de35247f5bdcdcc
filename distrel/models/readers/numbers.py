"""Numbers as solvers print them."""

import math
import re

# Fortran writes 1.5D+02, and drops the letter from a long exponent: 1.234-105. Old compilers write 1.5E 02.
_PARTS = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+| \d\d)|(?<![^.\d])([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)
# A number, or what stands in its place when it overflows its field.
NUMBER = (
    r"(?:[+-]?\d?\.\d+[+-]\d{3}(?![\d.])|[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDdQq][+-]?\d+)?"
    r"|\*{2,}|[+-]?(?i:nan|inf(?:inity)?))"
)
_FIELD = re.compile(NUMBER, re.ASCII)
_RUN_TOGETHER = re.compile(rf"(?>{NUMBER})(?:(?=[-*])(?>{NUMBER}))+", re.ASCII)
_SEPARATOR = re.compile(r"(?:[\s=;|]|,(?!\d)|(?<!\d),)+")  # never what may be a decimal comma
_TOUCHING = re.compile(r".*\*\*.*|[-+\dEeDd]*(?:\.[-+\dEeDd]*){2,}")


def read_number(text: str) -> float | None:
    match = _PARTS.fullmatch(text.strip())
    if not match or (match[3] and "." not in match[1]):
        return None
    value = float(f"{match[1]}e{(match[2] or match[3] or '0').strip()}")
    return value if math.isfinite(value) else None


def why_unreadable(text: str) -> str:
    """A sentence to follow the news that `text` is not a number."""
    text = text.strip()
    if "**" in text:
        return " The value overflowed its field."
    if _RUN_TOGETHER.fullmatch(text):
        return " Numbers touch there: write ({number}) in the regex, or read by anchor and column."
    if re.fullmatch(r"[-+]?[\d.]*\d,\d[-+\deE.]*", text):
        return ' If that is a decimal comma, set decimal = ",".'
    return ""


def last_digit(text: str) -> float | None:
    """The value of one unit in the last place printed."""
    match = _PARTS.fullmatch(text.strip().replace(",", "."))
    if not match:
        return None
    return float(f"1e{int(match[2] or match[3] or 0) - len(match[1].partition('.')[2])}")


def fields(line: str) -> list[str]:
    """The words of a line. Numbers with no gap before a minus sign, as in 1.0E+00-2.0E+00, are parted."""
    found: list[str] = []
    for word in _SEPARATOR.split(line):
        if word:
            found += _FIELD.findall(word) if _RUN_TOGETHER.fullmatch(word) else [word]
    return found


def may_hide_columns(field: str) -> bool:
    return _TOUCHING.fullmatch(field) is not None
