def solve(P, M, Y, b, h):
    """How much of a short column's plastic capacity is used."""
    return {"utilisation": 4 * M / (b * h**2 * Y) + (P / (b * h * Y)) ** 2}
