"""Numbers as solvers print them."""

import math
import re

# Fortran writes 1.5D+02, and drops the letter from a long exponent: 1.234-105. Old compilers write 1.5E 02.
_PARTS = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+| \d\d)|(?<![^.\d])([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)
# A number, or what stands in its place when it overflows its field.
NUMBER = (
    r"(?:[+-]?\d?\.\d+(?:[+-]\d{3}|[ED] \d\d)(?![\d.])|[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDdQq][+-]?\d+)?"
    r"|\*{2,}|[+-]?(?i:nan|inf(?:inity)?))"
)
_FIELD = re.compile(NUMBER, re.ASCII)
_RUN_TOGETHER = re.compile(rf"(?>{NUMBER})(?:(?=[-*])(?>{NUMBER}))+", re.ASCII)
# Never what may be a decimal comma, nor the gap in 1.5E 02.
_SEPARATOR = re.compile(r"(?:(?!(?<=\d[ED]) \d\d(?![\d.]))[\s=;|]|,(?!\d)|(?<!\d),)+")
_TOUCHING = re.compile(r".*\*\*.*|[-+\dEeDd]*(?:\.[-+\dEeDd]*){2,}|[-+]?\d*\.\d*(?:[EeDd][-+]?\d+)?-\d\d?")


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
    if len(_parts(text)) > 1:
        return " Numbers touch there: write ({number}) in the regex, or read by anchor and column."
    if re.fullmatch(r"[-+]?[\d.]*\d,\d[-+\deE.]*", text):
        return ' If that is a decimal comma, set decimal = ",".'
    if re.fullmatch(rf"{NUMBER} ?[^\W\d]{{2,}}\S*", text):
        return " To leave out a unit, read it by a regex with ({number})."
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
            found += _parts(word)
    return found


def _parts(word: str) -> list[str]:
    """Whole numbers after a hyphen belong to their word: it is a label such as 1-2, a date, or 1.5-3."""
    if labelled := re.fullmatch(r"([A-Za-z]\w*)(-\d*\.\d.*)", word):  # its sign has closed the gap
        return [labelled[1], *_parts(labelled[2])]
    parts = _FIELD.findall(word) if _RUN_TOGETHER.fullmatch(word) else [word]
    return [word] if any(re.fullmatch(r"-\d+", part) for part in parts[1:]) else parts


def is_one_number(word: str) -> bool:
    return _FIELD.fullmatch(word) is not None


def may_hide_columns(field: str) -> bool:
    return _TOUCHING.fullmatch(field) is not None
