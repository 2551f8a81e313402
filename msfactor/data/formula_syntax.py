"""Cutting a formula into its sides and terms.

patsy and formulaic build regressors: they add an intercept, drop incomplete rows, and patsy
recurses once for each term. A list of series needs none of that.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|\w+|.""", re.DOTALL)
Signed = tuple[str, str]  # "+" or "-", and a term's code


def sides(text: str) -> tuple[list[Signed], list[Signed]]:
    """The terms that name series, and those that name regressors."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'a + b + c', not {type(text).__name__}.")
    parts = [list(_terms(part)) for _, part in _cut(text, "~")]
    if len(parts) > 2:
        raise ValueError(f"The formula {text!r} has more than one ~.")
    named = [[term for term in part if term[1] not in ("0", "1")] for part in parts]
    if len(parts) == 1 or not named[0]:
        return named[-1], []
    if named[1] and {("+", "0"), ("-", "1")} & set(parts[1]):
        raise ValueError("With regressors every series has an intercept. Drop the 0 or the - 1.")
    return named[0], named[1]


def _cut(text: str, marks: str) -> Iterator[Signed]:
    """The pieces between marks outside brackets and quotes, each with the mark before it."""
    depth, mark, piece = 0, marks[0], ""
    for token in [*_TOKEN.findall(text), marks[0]]:
        depth += (token in "([{") - (token in ")]}")
        if depth < 0:
            break
        if depth or token not in marks:
            piece += f"Q({token[1:-1]!r})" if token[0] == "`" and len(token) > 1 else token
        else:
            yield mark, piece.strip()
            mark, piece = token, ""
    if depth:
        raise ValueError(f"The brackets in the formula {text!r} do not match.")


def _terms(text: str) -> Iterator[Signed]:
    for sign, term in _cut(text, "+-"):
        group = _group(term)
        if sign == "-" and any(inner == "-" for inner, _ in group):
            raise ValueError(f"Take away {term} term by term, or write I{term} for arithmetic.")
        if group:
            yield from ((inner if sign == "+" else "-", code) for inner, code in group)
        elif term:
            yield sign, term


def _group(term: str) -> list[Signed]:
    """The terms within brackets that enclose the whole term."""
    try:
        group = list(_terms(term[1:-1])) if term[:1] + term[-1:] == "()" else []
    except ValueError:  # as in (a).diff()
        return []
    return group if len(group) > 1 else []


def syntax_tree(code: str) -> ast.expr:
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot read the term {code!r}. Write an unusual column name as Q({code!r})."
        ) from None
    if isinstance(tree, ast.BinOp):
        raise ValueError(
            f"The term {code!r} is ambiguous. Write I({code}) for arithmetic, "
            f"or Q({code!r}) for a column of that name."
        )
    return tree


def plain_label(tree: ast.expr) -> Any:
    match tree:
        case ast.Name(label) | ast.Call(ast.Name("Q"), [ast.Constant(label)], []):
            return label
    return None
