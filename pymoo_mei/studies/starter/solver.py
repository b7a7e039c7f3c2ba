"""Stands in for your solver: it reads an input file, and prints `name = value` lines."""

import sys
from pathlib import Path

LENGTH, LOAD = 1000.0, 1000.0  # mm, N
METALS = {"steel": (210e3, 7.85e-6), "aluminium": (70e3, 2.7e-6)}  # MPa, kg/mm3


def main(path: str) -> None:
    given = dict(line.split() for line in Path(path).read_text().splitlines())
    width, height, wall = (float(given[name]) for name in ("width", "height", "wall"))
    modulus, density = METALS[given["metal"]]

    area = width * height - (width - 2 * wall) * (height - 2 * wall)
    inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
    stress = LOAD * LENGTH * height / (2 * inertia)

    print("mass =", density * area * LENGTH)
    print("stiffness =", 3 * modulus * inertia / LENGTH**3)
    print("stress =", stress)


if __name__ == "__main__":
    main(sys.argv[1])
