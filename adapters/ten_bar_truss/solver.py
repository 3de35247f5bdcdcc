"""Linear statics of any plane truss, by direct stiffness.

Usage: solver.py JOB.inp. It reads the deck and writes the listing JOB.out. README.md describes the cards.
It imports only sys, so that it starts in a few milliseconds.
"""

import sys

FIELDS = {"NODE": 3, "BAR": 5, "SUPPORT": 3, "LOAD": 3}
SINGULAR = 1e-12

Cards = dict[str, list[list[float]]]
Bar = tuple[int, list[int], list[float], float, float]  # number, freedoms, direction, E / length, area


class DeckError(Exception):
    pass


def read_deck(path: str) -> Cards:
    cards: Cards = {keyword: [] for keyword in FIELDS}
    with open(path, encoding="latin-1") as deck:  # noqa: PTH123 (pathlib is slow to import)
        for number, line in enumerate(deck, 1):
            words = line.partition("#")[0].replace(",", " ").upper().split()
            if not words or words[0] == "TITLE":
                continue
            if words[0] not in FIELDS or len(words) != FIELDS[words[0]] + 1:
                raise DeckError(f"line {number} is not a NODE, BAR, SUPPORT or LOAD card with all its fields")
            try:
                cards[words[0]].append([float(word.replace("D", "E")) for word in words[1:]])
            except ValueError:
                raise DeckError(f"line {number} has a field that is not a number") from None
    for keyword in ("NODE", "BAR"):
        if not cards[keyword] or len({card[0] for card in cards[keyword]}) < len(cards[keyword]):
            raise DeckError(f"{keyword} cards are missing, or two have the same number")
    return cards


def node_index(cards: Cards, number: float) -> int:
    for index, node in enumerate(cards["NODE"]):
        if node[0] == number:
            return index
    raise DeckError(f"node {number:g} is not defined")


def bars_of(cards: Cards) -> list[Bar]:
    bars = []
    for number, start, end, area, modulus in cards["BAR"]:
        first, second = node_index(cards, start), node_index(cards, end)
        dx, dy = (cards["NODE"][second][axis] - cards["NODE"][first][axis] for axis in (1, 2))
        length = (dx * dx + dy * dy) ** 0.5
        if not (length > 0 and area > 0 and modulus > 0):
            raise DeckError(f"bar {number:g} needs a positive length, area and modulus")
        direction = [-dx / length, -dy / length, dx / length, dy / length]
        bars.append(
            (
                int(number),
                [2 * first, 2 * first + 1, 2 * second, 2 * second + 1],
                direction,
                modulus / length,
                area,
            )
        )
    return bars


def displacements(cards: Cards, bars: list[Bar]) -> list[float]:
    size = 2 * len(cards["NODE"])
    rows = [[0.0] * (size + 1) for _ in range(size)]  # the stiffness matrix, with the loads as a last column
    for _, freedoms, direction, stiffness, area in bars:
        for i, a in zip(freedoms, direction, strict=True):
            for j, b in zip(freedoms, direction, strict=True):
                rows[i][j] += stiffness * area * a * b
    fixed = set()
    for axis in (0, 1):
        for load in cards["LOAD"]:
            rows[2 * node_index(cards, load[0]) + axis][size] += load[1 + axis]
        fixed |= {
            2 * node_index(cards, support[0]) + axis for support in cards["SUPPORT"] if support[1 + axis]
        }

    free = [i for i in range(size) if i not in fixed]
    diagonal = [rows[i][i] for i in range(size)]
    for place, i in enumerate(free):
        if rows[i][i] <= SINGULAR * diagonal[i]:
            raise DeckError(f"zero pivot in row {i + 1}: the truss is a mechanism")
        for j in free[place + 1 :]:
            if factor := rows[j][i] / rows[i][i]:
                rows[j] = [a - factor * b for a, b in zip(rows[j], rows[i], strict=True)]
    moved = [0.0] * size
    for i in reversed(free):
        moved[i] = (rows[i][size] - sum(rows[i][j] * moved[j] for j in free if j > i)) / rows[i][i]
    return moved


def listing(cards: Cards) -> str:
    bars = bars_of(cards)
    moved = displacements(cards, bars)
    lines = [" PLANE TRUSS ANALYSIS", "", " DISPLACEMENTS           X               Y"]
    for index, node in enumerate(cards["NODE"]):
        lines.append(f" NODE {int(node[0]):5} {moved[2 * index]:15.6E} {moved[2 * index + 1]:15.6E}")
    lines += ["", " MEMBERS            STRESS           FORCE"]
    for number, freedoms, direction, stiffness, area in bars:
        stress = stiffness * sum(moved[i] * a for i, a in zip(freedoms, direction, strict=True))
        lines.append(f" BAR  {number:5} {stress:15.6E} {stress * area:15.6E}")
    return "\n".join([*lines, "", " NORMAL TERMINATION", ""])


def main() -> int:
    if len(sys.argv) != 2:
        print("usage: solver.py JOB.inp")
        return 2
    try:
        text = listing(read_deck(sys.argv[1]))
        with open(sys.argv[1].removesuffix(".inp") + ".out", "w") as file:  # noqa: PTH123
            file.write(text)
    except (DeckError, OSError) as error:
        print(f"*ERROR: {error}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
