"""A table of text, in the formats that people paste it into. No cell is ever read as markup."""

import html
import re
from dataclasses import dataclass, field

LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
}


@dataclass(frozen=True)
class TextTable:
    """A header and rows of text cells, with a title above and notes below."""

    header: list[str]
    rows: list[list[str]]
    title: str = ""
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        lines.insert(1, "  ".join("-" * width for width in widths))
        return "\n".join([*filter(None, [self.title]), *lines, *self.notes])

    def to_markdown(self) -> str:
        lines = ["| " + " | ".join(map(_markdown, row)) + " |" for row in self._cells()]
        lines.insert(1, "|" + "---|" * len(self.header))
        title = [f"**{_markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, "\n".join(lines), *map(_markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        def escape(text: str) -> str:
            return "".join(LATEX.get(char, char) for char in text)

        first, *rest = (" & ".join(map(escape, row)) + r" \\" for row in self._cells())
        opening = r"\begin{tabular}{l" + "r" * (len(self.header) - 1) + "}"
        lines = [opening, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"]
        return "\n".join([*lines, *(r"\par " + escape(note) for note in self.notes)]) + "\n"

    def to_html(self) -> str:
        def tagged(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        first, *rest = self._cells()
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rest)
        # The two classes keep a notebook's MathJax away from dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table>{tagged("caption", [self.title])}'
            f"<thead><tr>{tagged('th', first)}</tr></thead><tbody>{body}</tbody></table>"
            f"{tagged('p', self.notes)}</div>"
        )

    def _cells(self) -> list[list[str]]:
        return [
            ["".join(char if char.isprintable() else " " for char in cell) for cell in row]
            for row in (self.header, *self.rows)
        ]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)
