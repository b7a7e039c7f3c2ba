import json
import sys

with open("design.json") as file:
    design = json.load(file)
x, y = design["x"], design["y"]
if x > 0.6:
    sys.exit("no mesh")
print("mass =", x + 0.2 * y)
print("strength =", 100 + 10 * x - 3 * (y - 0.5) ** 2)
print("max warp =", x - y)
