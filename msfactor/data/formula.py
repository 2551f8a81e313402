"""One-sided formulas that pick and transform a panel's series.

patsy and formulaic build regressors: they add an intercept, drop incomplete rows, and patsy
recurses once for each term. A list of series needs none of that.
"""

import ast
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import suggestion
from msfactor.data import time_index
from msfactor.exceptions import name_some

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|\w+|.""", re.DOTALL)


@dataclass(frozen=True)
class Formula:
    """A formula's terms, and the raw columns that its transforms need to carry on."""

    text: str
    terms: tuple[tuple[Hashable, str | None], ...]  # a column's label, and any code that makes it
    history: pd.DataFrame | None = None
    namespace: Mapping[str, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.terms, self.history)  # modules cannot be pickled

    @classmethod
    def parse(cls, text: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> "Formula":
        terms: dict[Hashable, str | None] = {}
        names: set[Any] = set()
        for sign, code in _split(text):
            if code == ".":
                found: dict[Hashable, str | None] = dict.fromkeys(data.columns)
            elif code in ("0", "1"):  # the panel is always centred
                continue
            else:
                tree = _syntax_tree(code)
                label = _plain_label(tree)
                if label is None:
                    found = {ast.unparse(tree): ast.unparse(tree)}
                    names |= {getattr(node, "id", None) for node in ast.walk(tree)}
                    names |= {n.value for n in ast.walk(tree) if isinstance(n, ast.Constant)}
                else:
                    found = {_column(data, label).name: None}
            if sign == "+":
                terms |= found
            elif found.keys() <= terms.keys():
                terms = {label: made for label, made in terms.items() if label not in found}
            else:
                raise ValueError(f"The formula takes away {code}, which it has not added before.")
        if not terms:
            raise ValueError(f"The formula {text!r} names no series.")
        used = {name: namespace[name] for name in names if name in namespace and name not in data}
        # A Series from outside the frame is data too, and new rows must bring its values.
        outside = {name: used.pop(name) for name in list(used) if isinstance(used[name], pd.Series)}
        history = data.loc[:, [name in names for name in data.columns]].assign(**outside)
        return cls(text, tuple(terms.items()), history if names else None, used)

    @property
    def labels(self) -> list[Hashable]:
        return [label for label, _ in self.terms]

    def evaluate(self, data: pd.DataFrame) -> pd.DataFrame:
        """Plain terms come from ``data``, and transforms from the history's last rows."""
        time_index.check_order(data.index)
        made = self._transforms().iloc[-len(data) :] if self.history is not None else {}
        columns = [_column(data, name) if code is None else made[name] for name, code in self.terms]
        return pd.concat(columns, axis=1).set_axis(pd.Index(self.labels), axis=1)

    def _transforms(self) -> pd.DataFrame:
        raw = pd.DataFrame(self.history)
        scope = {"np": np, "pd": pd, **self.namespace}
        scope |= {name: _column(raw, name) for name in raw if isinstance(name, str)}
        helpers = {"I": lambda value: value, "Q": lambda label: _column(raw, label)}
        made = {}
        for label, code in self.terms:
            if code is not None:  # a column may itself be called I or Q
                called = {name: f for name, f in helpers.items() if re.search(rf"\b{name}\(", code)}
                made[label] = _run(code, scope | called, raw.index)
        return pd.DataFrame(made, raw.index)

    def without_history(self) -> "Formula":
        return self if self.history is None else replace(self, history=self.history.iloc[:0])

    def on_new_data(self, new: Any, follows: bool) -> tuple[Any, "Formula"]:
        """The model's series from raw data, and the formula with these rows in its history."""
        if isinstance(new, pd.Series) and new.name is not None:
            new = new.to_frame().T.infer_objects()
        if isinstance(new, pd.DataFrame) and all(label in new.columns for label in self.labels):
            return new[self.labels], self.without_history()
        if self.history is None:
            return self.evaluate(new) if isinstance(new, pd.DataFrame) else new, self
        if not isinstance(new, pd.DataFrame):
            raise ValueError(
                "The formula transforms its columns, so pass new data as a DataFrame: "
                "without names, raw values cannot be told from transformed ones."
            )
        raw = pd.concat([_column(new, name) for name in self.history], axis=1)
        longer = self._continued(raw) if follows else replace(self, history=raw)
        return longer.evaluate(new), longer

    def _continued(self, raw: pd.DataFrame) -> "Formula":
        before = pd.DataFrame(self.history)
        if before.index.empty:
            raise ValueError(
                "The formula's transforms need the last raw rows, which these results lack. "
                f"Pass the transformed columns, named {name_some(self.labels)}."
            )
        time_index.check_follows(before.index, raw.index, before.index)
        longer = replace(self, history=pd.concat([before, raw]))
        old, new = self._transforms(), longer._transforms().iloc[: len(before)]
        then, now = (each.to_numpy(dtype=float, na_value=np.nan) for each in (old, new))
        same = np.isclose(then, now, rtol=1e-9, atol=0, equal_nan=True)
        if not same.all():
            raise ValueError(
                f"New rows change the past values of {name_some(old.columns[~same.all(0)])}. "
                "Use transforms that look only backwards, or build a new model."
            )
        return longer


def _split(text: str) -> Iterator[tuple[str, str]]:
    """The terms with their signs: cut at each + and - outside brackets and quotes."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'a + b + c', not {type(text).__name__}.")
    depth, sign, term, tilde_at, count = 0, "+", "", None, 0
    for token in [*_TOKEN.findall(text), "+"]:
        depth += (token in "([{") - (token in ")]}")
        if depth or token not in ("+", "-", "~"):
            term += f"Q({token[1:-1]!r})" if token[0] == "`" and len(token) > 1 else token
            continue
        if term.strip():
            count += term.strip() not in ("0", "1")
            if tilde_at and count > tilde_at:
                raise ValueError(
                    "The model has no regressors, so its formula has one side: 'a + b + c'."
                )
            yield sign, term.strip()
        if token == "~":
            tilde_at = count
        sign, term = "-" if token == "-" else "+", ""
    if depth:
        raise ValueError(f"The brackets in the formula {text!r} do not match.")


def _syntax_tree(code: str) -> ast.expr:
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


def _plain_label(tree: ast.expr) -> Any:
    match tree:
        case ast.Name(label) | ast.Call(ast.Name("Q"), [ast.Constant(label)], []):
            return label
    return None


def _column(data: pd.DataFrame, label: Any) -> pd.Series:
    if label not in data.columns:
        advice = suggestion(label, map(str, data.columns))
        raise ValueError(f"The formula needs a column {label!r}, which the data lack.{advice}")
    column = data[label]
    if column.ndim != 1:
        raise ValueError(f"The column name {label!r} is duplicated. Rename or drop the copies.")
    return column.copy()


def _run(code: str, scope: dict[str, Any], index: pd.Index) -> pd.Series:
    try:
        with np.errstate(invalid="raise", divide="raise"):
            return pd.Series(eval(code, scope), index=index)
    except Exception as error:  # the term is the user's own code
        raise ValueError(f"Cannot evaluate the term {code!r}: {error}.") from error
