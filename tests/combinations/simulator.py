"""The outputs of every drawn problem. It is also the solver of the studies, so it imports little."""

import json
import math


def position(entry, value):
    """Where a value lies in its variable's range, from 0 to 1."""
    if "options" in entry:
        options = entry["options"]
        return options.index(value) / max(len(options) - 1, 1) if value in options else 1.3
    scale = math.log if entry.get("log") else float
    return (scale(value) - scale(entry["low"])) / (scale(entry["high"]) - scale(entry["low"]) or 1)


def outputs(world, design, is_coarse=False):
    """By name, or None where the simulator fails."""
    u = [position(entry, design[name]) for name, entry in world["variables"].items()]
    if world["fails"] and 0.6 < u[0] < 0.85:
        return None
    found = {}
    for k, name in enumerate("abcd"):
        y = sum((x - world["centres"][k][i]) ** 2 for i, x in enumerate(u)) / len(u)
        found[name] = y + world["ripple"] * math.sin(999 * sum(u) + k)
        if is_coarse:
            found[name] = world["coarse_slope"] * y + 0.05
    return found


if __name__ == "__main__":
    with open("design.json") as given, open("world.json") as drawn:
        design, world = json.load(given), json.load(drawn)
    is_coarse = design["cells"] < 10
    with open(world["log"], "a") as log:
        print(json.dumps([{name: design[name] for name in world["variables"]}, is_coarse]), file=log)
    print(json.dumps(outputs(world, design, is_coarse) or exit("no convergence")))
