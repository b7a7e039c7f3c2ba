"""Users' text in files that other programs open."""

import re


def inert(text: str) -> str:
    """For a CSV cell: a spreadsheet would run one that starts like a formula."""
    text = re.sub(r"\r\n?", "\n", text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
