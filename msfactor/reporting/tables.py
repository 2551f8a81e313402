"""Tables in which users' names stay text in HTML, LaTeX and spreadsheets."""

import copy
import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from msfactor.reporting import latex

_NOTE_WIDTH = 78
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


class Math(str):
    """Text that LaTeX replaces by a formula."""

    formula: str

    def __new__(cls, text: str, formula: str = "") -> "Math":
        label = super().__new__(cls, text)
        label.formula = formula
        return label


class Label(Math):
    """Words that LaTeX follows with their symbol."""


def number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.2e}"


def latex_text(cell: Any) -> str:
    if isinstance(cell, Label):
        return f"{latex.escape(cell)} (${cell.formula}$)"
    return f"${cell.formula}$" if isinstance(cell, Math) else latex.escape(str(cell))


def spreadsheet_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def rows_as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
    return text.getvalue()


def frame_as_csv(frame: pd.DataFrame) -> str:
    """The columns alone; call ``reset_index`` first to keep the index."""
    cells = frame.astype(object).where(frame.notna(), "")
    return rows_as_csv([frame.columns, *cells.itertuples(index=False)])


class TextTable(SimpleTable):
    """A statsmodels table of strings. ``aligns`` has an "l" or "r" for each column."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        aligns: str,
        header: Sequence[str] | None = None,
        title: str = "",
        widths: Sequence[int] | None = None,
    ) -> None:
        self._cells = [list(row) for row in ([header, *rows] if header else rows)]
        self._aligns, self._has_header = aligns, bool(header)
        style = {"data_aligns": aligns, "colwidths": list(widths or [0] * len(aligns))}
        style |= {"table_dec_below": "=", "header_align": "r", "colsep": " "}
        super().__init__(rows, header, title=title, txt_fmt=style)

    def as_csv(self, **_: Any) -> str:
        return rows_as_csv([[self.title], *self._cells] if self.title else self._cells)

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for number, row in enumerate(self._cells):
            tags = [
                "th" if side == "l" or (number == 0 and self._has_header) else "td"
                for side in self._aligns
            ]
            cells = (
                f"<{tag}>{html.escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        lines = [" & ".join(map(latex_text, row)) + r" \\" for row in self._cells]
        if self._has_header:
            lines.insert(1, r"\midrule")
        if self.title:
            lines.insert(
                0, rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{latex_text(self.title)}}} \\"
            )
        body = [
            rf"\begin{{tabular}}{{{self._aligns}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *body, r"\end{center}"] if center else body)


class TextSummary(Summary):
    """A statsmodels summary of `TextTable` objects and notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt = list(tables), "\n".join(notes)

    def as_text(self) -> str:
        wrapped = copy.copy(self)
        wrapped.extra_txt = "\n".join(
            textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="    ")
            for note in self.extra_txt.splitlines()
        )
        return Summary.as_text(wrapped)

    def as_html(self) -> str:
        notes = html.escape(self.extra_txt).replace("\n", "<br/>\n")
        return "\n".join([*(table.as_html() for table in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        notes = " \\newline\n".join(map(latex_text, self.extra_txt.splitlines()))
        tables = [table.as_latex_tabular() for table in self.tables]
        return latex.checked("\n".join([*tables, "", notes]))

    def as_csv(self) -> str:
        notes = rows_as_csv([line] for line in self.extra_txt.splitlines())
        return "\n".join([*(table.as_csv() for table in self.tables), notes])
