"""The study file's `title`, `search` and units."""

from collections.abc import Mapping
from typing import Any

from pymoo_mei.studies.errors import refusal

SEARCHES = ("goal", "front")
MAX_TITLE, MAX_UNIT = 200, 40  # characters


def check_labels(keys: Mapping[str, Any]) -> None:
    """Refuse a title or a unit that is no short text, and an unknown `search`."""
    if keys.get("search", "goal") not in SEARCHES:
        raise refusal("search", keys["search"], 'write "goal", or "front" for the whole front.')
    texts = {"title": (keys["title"], MAX_TITLE)} if "title" in keys else {}
    for part in ("variables", "outputs"):
        texts |= {
            f"{part}.{name}.unit": (each["unit"], MAX_UNIT)
            for name, each in keys.get(part, {}).items()
            if "unit" in each
        }
    for key, (text, most) in texts.items():
        if not isinstance(text, str) or len(text) > most:
            raise refusal(key, text, f"give a text in quotes, of up to {most} characters.")


def units(keys: Mapping[str, Any]) -> dict[str, str]:
    """The units of the variables and the outputs that have one, by name."""
    entries = (each for part in ("variables", "outputs") for each in keys.get(part, {}).items())
    return {name: entry["unit"].strip() for name, entry in entries if entry.get("unit", "").strip()}
