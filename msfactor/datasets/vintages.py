"""Vintages of FRED-MD and FRED-QD: what the panel looked like in each month."""

import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from msfactor.datasets.fred import read_fredmd
from msfactor.datasets.parsing.source import DAMAGED_ARCHIVE, read_within_limit

Location = str | os.PathLike[str]
_MONTH_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_m]?(0[1-9]|1[0-2]|[1-9])(?!\d)", re.IGNORECASE
)


@dataclass(frozen=True)
class _Entry:
    path: Path
    member: str | None = None  # within a zip archive

    def __str__(self) -> str:
        return str(self.path) + (f" ({self.member})" if self.member else "")

    def read(self) -> pd.DataFrame:
        try:
            if self.member is None:
                return read_fredmd(self.path)
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                return read_fredmd(io.BytesIO(read_within_limit(file, "The unpacked file")))
        except (ValueError, *DAMAGED_ARCHIVE) as error:
            raise ValueError(f"In {self}: {error}") from error


class Vintages(Mapping[pd.Period, pd.DataFrame]):
    """Panels by the month of their vintage, oldest first. Each is read when it is asked for.

    ``vintages["2008-10"]`` is a panel, and ``vintages["2007-01":"2009-12"]`` fewer vintages.
    """

    def __init__(self, entries: Mapping[pd.Period, _Entry]) -> None:
        self._entries = dict(sorted(entries.items()))

    def __getitem__(self, month: Any) -> Any:
        if isinstance(month, slice):
            return Vintages(pd.Series(self._entries).loc[month].to_dict())
        return self._entries[_month(month)].read()

    def __contains__(self, month: object) -> bool:
        return _month(month) in self._entries

    def __iter__(self) -> Iterator[pd.Period]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"{len(self)} vintages" + (f" from {min(self)} to {max(self)}" if self else "")


def _month(label: Any) -> Any:
    try:
        return pd.Period(label, "M")
    except (ValueError, TypeError):
        return label


def read_vintages(source: Location | Iterable[Location]) -> Vintages:
    """Find the vintages of FRED-MD or FRED-QD in folders or zip archives.

    Parameters
    ----------
    source : path or list of paths
        Folders, the publisher's zip archives, or csv files. Folders are searched in depth, with
        their archives. A file's name must hold its month, as in ``2008-10.csv`` or
        ``FRED-MD_2024m04.csv``; other files are passed over.

    Returns
    -------
    Vintages
        A mapping from each month to the panel that :func:`read_fredmd` gives.
    """
    found: dict[pd.Period, _Entry] = {}
    for root in [source] if isinstance(source, str | os.PathLike) else source:
        for entry in _entries(Path(root).expanduser()):
            name = PurePath(entry.member or entry.path).name
            dated = _MONTH_IN_NAME.search(name)
            if dated and name.lower().endswith(".csv") and not name.startswith("."):
                month = pd.Period(year=int(dated[1]), month=int(dated[2]), freq="M")
                first = found.setdefault(month, entry)
                if first != entry and not first.read().equals(entry.read()):
                    raise ValueError(
                        f"{first} and {entry} are different files for "
                        f"the vintage {month}. Keep one."
                    )
    if not found:
        raise ValueError(
            f"No file in {source} is named like 2008-10.csv. Pass a folder or zip archive of "
            "vintages; unpack any other kind of archive first."
        )
    return Vintages(found)


def _entries(root: Path) -> Iterator[_Entry]:
    if not root.exists():
        raise FileNotFoundError(f"There is no folder or file {root}.")
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if path.suffix.lower() != ".zip" or not path.is_file():
            yield _Entry(path.resolve())
            continue
        try:
            with zipfile.ZipFile(path) as archive:
                yield from (_Entry(path.resolve(), member) for member in archive.namelist())
        except DAMAGED_ARCHIVE as error:
            raise ValueError(
                f"The archive {path} cannot be opened ({error}); fetch it again."
            ) from None
