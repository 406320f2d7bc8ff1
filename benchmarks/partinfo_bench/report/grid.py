"""A table of text, and its forms for a terminal, a notebook, Markdown and LaTeX."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import TypeVar

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from partinfo_bench.report.latex import escaped
from partinfo_bench.report.render import render

T = TypeVar("T")


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]
    #: This many columns on the left hold names; the rest hold numbers.
    name_columns: int = 1
    #: The cells to set in bold, as (row, column).
    marked: Collection[tuple[int, int]] = ()

    def print(self, warnings: Iterable[str] = ()) -> None:
        console = Console()
        if not console.is_terminal:
            console.width = 160
        console.print(Text(self.title), self._table(), "")
        for warning in warnings:
            console.print(Text(f"warning: {warning}"), soft_wrap=True)

    def text(self) -> str:
        """As `print` shows it, with no colours."""
        console = Console(file=io.StringIO(), width=160, force_jupyter=False, color_system=None)
        with console.capture() as capture:
            console.print(Text(self.title), self._table())
        return capture.get()

    def html(self) -> str:
        return render("grid.html", grid=self)

    def markdown(self) -> str:
        numbers = len(self.header) - self.name_columns
        cells = self._cells(_markdown, lambda text: f"**{_markdown(text)}**")
        lines = ["| " + " | ".join(row) + " |" for row in cells]
        lines.insert(1, "|" + "---|" * self.name_columns + "--:|" * numbers)
        return f"### {_markdown(self.title)}\n\n" + "\n".join(lines) + "\n"

    def latex(self, label: str | None = None, caption: str | None = None) -> str:
        """Needs the booktabs package. With graphicx, a wide table shrinks to the line."""
        if not isinstance(caption, str | None):
            raise ValueError(f"caption must be text, got {caption!r}")
        heading = rf"\caption{{{escaped(self.title if caption is None else caption)}}}"
        if label is not None:
            heading += rf"\label{{{_checked_label(label)}}}"
        sides = "l" * self.name_columns + "r" * (len(self.header) - self.name_columns)
        cells = self._cells(escaped, lambda text: rf"\textbf{{{escaped(text)}}}")
        header, *rows = (" & ".join(row) + r" \\" for row in cells)
        return "\n".join(
            [
                r"\begin{table}[htp]\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                heading,
                rf"\sbox0{{\begin{{tabular}}{{{sides}}}",
                r"\toprule",
                header,
                r"\midrule",
                *rows,
                r"\bottomrule",
                r"\end{tabular}}",
                r"\ifdefined\resizebox\ifdim\wd0>\linewidth",
                r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0",
                "\\end{table}\n",
            ]
        )

    def _table(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for place, name in enumerate(self.header):
            side: JustifyMethod = "left" if place < self.name_columns else "right"
            table.add_column(Text(name), justify=side, overflow="fold")
        for row in self._cells(Text, lambda text: Text(text, "bold"))[1:]:
            table.add_row(*row)
        return table

    def _cells(self, plain: Callable[[str], T], bold: Callable[[str], T]) -> list[list[T]]:
        """The header, and then the rows."""
        cells = [[plain(name) for name in self.header]]
        for r, row in enumerate(self.rows):
            cells.append(
                [bold(cell) if (r, c) in self.marked else plain(cell) for c, cell in enumerate(row)]
            )
        return cells


def transposed(rows: Iterable[list[str]]) -> list[list[str]]:
    return [list(column) for column in zip(*rows, strict=True)]


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#$~]", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _checked_label(label: object) -> str:
    """LaTeX cannot escape anything in a label."""
    if not isinstance(label, str) or not re.fullmatch(r"[A-Za-z0-9:._/+-]+", label):
        raise ValueError(
            f"label must be like 'tab:results', with only letters, digits and :._/+-; got {label!r}"
        )
    return label
