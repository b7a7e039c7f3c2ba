import json
from pathlib import Path

design = json.loads(Path("design.json").read_text())
print("lift =", round(2 - 4 * (design["x"] - 0.7) ** 2 + 0.8 / design["cells"], 4))
