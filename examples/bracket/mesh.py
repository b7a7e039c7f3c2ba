"""Write mesh.inp: a tapered cantilever of 8-node bricks along x, in millimetres.

The arguments are the number of cells over the height; the heights at the root, the middle and the tip; and
the widths there. Both vary linearly between those places.
"""

import sys
from itertools import product

LENGTH = 400.0

cells, sizes = int(sys.argv[1]), [float(each) for each in sys.argv[2:]]
nx, ny, nz = 8 * cells, (cells + 1) // 2, cells


def node(i, j, k):
    return 2 + (i * (ny + 1) + j) * (nz + 1) + k


def size(root, middle, tip, share):
    return middle + (root - middle) * max(1 - 2 * share, 0) + (tip - middle) * max(2 * share - 1, 0)


lines = ["*NODE", f"1, {LENGTH}, 0, 0"]  # the load acts on node 1
for i, j, k in product(range(nx + 1), range(ny + 1), range(nz + 1)):
    height, width = size(*sizes[:3], i / nx), size(*sizes[3:], i / nx)
    x, y, z = LENGTH * i / nx, width * (j / ny - 0.5), height * (k / nz - 0.5)
    lines.append(f"{node(i, j, k)}, {x:.6f}, {y:.6f}, {z:.6f}")

lines.append("*ELEMENT, TYPE=C3D8, ELSET=BODY")
edges = []
for number, (i, j, k) in enumerate(product(range(nx), range(ny), range(nz)), 1):
    corners = [node(i + a, j + b, k + c) for c in (0, 1) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
    lines.append(", ".join(map(str, [number, *corners])))
    # The stress peaks along the edges. At the clamp it is singular, so the first eighth is left out.
    if j in (0, ny - 1) and k in (0, nz - 1) and i >= cells:
        edges.append(number)

lines += ["*ELSET, ELSET=EDGES", *map(str, edges)]
for name, i in (("ROOT", 0), ("END", nx)):
    lines += [f"*NSET, NSET={name}", *(str(node(i, j, k)) for j in range(ny + 1) for k in range(nz + 1))]
with open("mesh.inp", "w") as file:
    file.write("\n".join(lines) + "\n")
