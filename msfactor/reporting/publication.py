"""Tables that can go into a journal as they are."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from msfactor.reporting import latex
from msfactor.reporting.tables import Math, TextSummary, TextTable, latex_text

Row = list[str]


def figure(value: float, digits: int = 3, brackets: bool = False) -> str:
    """A number with a true minus sign and power of ten in LaTeX; empty if there is none."""
    if np.isnan(value):
        return ""
    if digits >= 3 and 0 < abs(value) < 0.01:  # keep two significant digits
        digits = 1 - int(np.floor(np.log10(abs(value))))
    text = f"{value:.{digits}f}" if digits <= 5 else f"{value:.1e}"
    formula = re.sub(r"e-0*(\d+)", r"\\times 10^{-\1}", text).replace("inf", r"\infty")
    return Math(f"({text})", f"({formula})") if brackets else Math(text, formula)


def inequality(text: str) -> str:
    """A bound such as ">= 500", with a proper sign in LaTeX."""
    return Math(text, text.replace(">=", r"\geq").replace("<=", r"\leq"))


def stacked(label: str, pairs: Iterable[tuple[float | str, float]]) -> tuple[Row, Row]:
    """A row of estimates, and one of their standard errors."""
    values, errors = zip(*pairs, strict=True)
    return [label, *(each if isinstance(each, str) else figure(each) for each in values)], [
        "",
        *(figure(e or np.nan, brackets=True) for e in errors),
    ]


@dataclass(frozen=True, repr=False)
class PublicationTable:
    """A table of estimates with their standard errors underneath, ready for a paper.

    Print it, or export it as LaTeX, text, HTML or CSV.
    """

    _header: Row
    _sections: Sequence[Sequence[Row]]
    _caption: str
    _note: str

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Write the table as a LaTeX ``table`` environment, which needs the booktabs package.

        Greek letters, accents and common symbols in names become commands that pdflatex knows.
        Other scripts, such as Cyrillic or Chinese, are left as they are, with a warning.

        Parameters
        ----------
        caption : str, optional
            A caption to use in place of the default. It is treated as text, not as LaTeX.
        label : str, optional
            The key by which the document refers to the table.

        Returns
        -------
        str
        """
        if label is not None and not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
            raise ValueError(
                f"label may contain only letters, digits and : . _ -, but it is {label!r}."
            )
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{latex_text(caption or self._caption)}}}",
        ]
        lines += [rf"\label{{{label}}}"] * (label is not None)
        lines.append(r"\sbox0{%")  # so that the note can be as wide as the table
        lines.append(rf"\begin{{tabular}}{{l{'c' * (len(self._header) - 1)}}}")
        for number, section in enumerate([[self._header], *self._sections]):
            lines.append(r"\midrule" if number else r"\toprule")
            lines += [" & ".join(map(latex_text, row)) + r" \\" for row in section]
        note = rf"\parbox{{\wd0}}{{\footnotesize \emph{{Note:}} {latex_text(self._note)}}}"
        lines += [r"\bottomrule", r"\end{tabular}}", r"\usebox0\par\smallskip", note]
        return latex.checked("\n".join([*lines, r"\end{table}"]))

    def _plain(self) -> TextSummary:
        rows = [row for section in self._sections for row in section]
        aligns = "l" + "r" * (len(self._header) - 1)
        return TextSummary(
            [TextTable(rows, aligns, self._header)], [f"{self._caption}. {self._note}"]
        )

    def as_text(self) -> str:
        """Write the table as plain text in aligned columns."""
        return self._plain().as_text()

    def as_html(self) -> str:
        """Write the table and its note as HTML."""
        return self._plain().as_html()

    def as_csv(self) -> str:
        """Write the table as CSV. A name that looks like a formula gets a leading apostrophe."""
        return self._plain().as_csv()

    __repr__, _repr_html_ = as_text, as_html
