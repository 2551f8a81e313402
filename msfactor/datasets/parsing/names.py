"""Series' names that are spread over several rows or columns of labels."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from msfactor.datasets.parsing.blocks import Table, count_numbers
from msfactor.datasets.parsing.columns import is_date_name
from msfactor.datasets.parsing.date_cells import is_date, is_day_count
from msfactor.datasets.parsing.number_cells import SEPARATOR, is_flag, is_number
from msfactor.datasets.parsing.rows import Row

Level = list[str]  # one label for each series
_LONGEST_LABEL = 100  # on average; longer texts are notes
_MOST_LEVELS = 8


def distinguishing(levels: Sequence[Level], known: Sequence[Hashable] | None = None) -> list[int]:
    """The numbers of the levels that tell apart what ``known`` and the earlier ones do not."""
    keys: list[Hashable] = list(known or [None] * len(levels[0])) if levels else []
    chosen, count = [], len(set(keys))
    for number, level in enumerate(levels):
        if count == len(keys):
            break
        finer: list[Hashable] = list(zip(keys, level, strict=True))
        if len(set(finer)) > count:
            chosen.append(number)
            keys, count = finer, len(set(finer))
    return chosen


def joined(levels: Sequence[Level]) -> list[str]:
    return [".".join(filter(None, parts)) for parts in zip(*levels, strict=True)]


def names_from_labels(levels: Sequence[Level]) -> list[str]:
    """Join the levels that tell the series apart, preferring words to numeric codes and notes."""

    def drawback(number: int) -> tuple[bool, bool, bool]:
        level = levels[number]
        is_note = sum(map(len, level)) > _LONGEST_LABEL * len(level)
        return is_note, not all(level), all(map(is_number, set(level)))

    order = sorted(range(len(levels)), key=drawback)
    chosen = [order[number] for number in distinguishing([levels[number] for number in order])]
    return joined([levels[number] for number in sorted(chosen) or order[:1]])


def spanning(rows: Sequence[Row], positions: Sequence[int], start: int) -> list[Level]:
    """Each row's labels at the positions. A label spans the empty cells of its group."""
    levels, group_starts = [], set[int]()
    for row in rows:
        cells, label, spread = _padded(row, positions[-1] + 1), "", {}
        for position in range(start, positions[-1] + 1):
            if cells[position] or position in group_starts:
                label = " ".join(cells[position].split())
                group_starts.add(position)
            spread[position] = label
        levels.append([spread[position] for position in positions])
    return levels


def _padded(row: Row, width: int) -> list[str]:
    return row.cells + [""] * (width - row.length)


def with_grouped_header(table: Table) -> Table | None:
    """Name the series where the last line above the data does not do so by itself.

    That line may repeat its names under group labels, give units, or only label the dates.
    """
    header, at = table.header, table.indent
    dated = is_date(table.rows[0].label) or is_day_count(table.rows[0].label)
    if not (header and table.above and dated) or count_numbers(header):
        return None
    if table.names.count(header.label) > 1 and is_date_name(header.label):
        return None  # tables side by side
    if _are_names(table.names[at + 1 :]) and not _follows_header(table):
        return None
    lines = [row for row in [*table.above, header][-_MOST_LEVELS:] if row.width > at + 1]
    positions = _series_positions(table, lines[-1]) if lines else []
    if not positions:
        return None
    written = [[cells[p] for p in positions] for cells in _all_padded(lines, positions)]
    complete = [number for number, level in enumerate(written) if _are_names(level)]
    # Statistics Canada may put units beside the label of the dates.
    heads = lines[-1] is header and is_date_name(header.cell(at)) and not _is_canadian(header)
    if _follows_header(table):
        names = written[-2] if len(lines) - 2 in complete else None
    elif lines[-1] is not header and len(lines) - 1 in complete:
        names = written[-1]
    elif len(complete) == 1 and not heads and lines[complete[0]].cell(at):
        names = written[complete[0]]
    else:
        names = None
    names = names or _with_groups(lines, written, positions, at)
    if names is None:
        return None
    cells = [""] * (positions[-1] + 1)
    cells[at] = "date"
    for position, name in zip(positions, names, strict=True):
        cells[position] = name
    return replace(table, above=[], header=Row(header.line, SEPARATOR.join(cells)))


def _all_padded(rows: Sequence[Row], positions: Sequence[int]) -> list[list[str]]:
    return [_padded(row, positions[-1] + 1) for row in rows]


def _are_names(level: Level) -> bool:
    return all(level) and len(set(level)) == len(level) > 0


def _is_canadian(row: Row) -> bool:
    return row.label.lower().startswith("reference period")


def _follows_header(table: Table) -> bool:
    """Whether the last line gives the units under a header of Statistics Canada."""
    return _is_canadian(table.above[-1]) and table.above[-1].width > table.indent + 1


def _series_positions(table: Table, lowest: Row) -> list[int]:
    """The columns with a name or values; others are spacers or hold status flags."""
    unsure = {p for p in range(table.indent + 1, table.data_width) if not lowest.cell(p)}
    for row in table.rows:
        if not unsure:
            break
        cells = _padded(row, table.data_width)
        unsure = {p for p in unsure if not cells[p] or is_flag(cells[p])}
    width = max(table.data_width, lowest.width)
    return [p for p in range(table.indent + 1, width) if p not in unsure]


def _with_groups(
    lines: list[Row], written: list[Level], positions: list[int], at: int
) -> list[str] | None:
    """Put before each name the group labels above it, as far as they are needed."""
    full = [n for n, level in enumerate(written) if all(level)]
    last = len(lines) - 1
    base = full[-1] if full and (full[-1] == last or _spans_units(written[-1])) else last
    names = list(written[base])
    if _are_names(names):
        return None  # the plain header is the right one, or one of several
    groups = spanning(lines[:base], positions, at + 1)[::-1]
    if not all(names):
        if lines[base].cell(at) and len(set(names) - {""}) == sum(map(bool, names)):
            return None  # a header that merely lacks a name
        # A cell that is merged downwards has its text in its highest row.
        for level in reversed(written[:base]):
            names = [name or label for name, label in zip(names, level, strict=True)]
    groups = [
        [label * (label != name) for label, name in zip(level, names, strict=True)]
        for level in groups
    ]
    chosen = distinguishing(groups, names)
    needed = [groups[number] for number in chosen]
    # A group without subgroups has its label a row higher than the others.
    for level in groups[chosen[-1] + 1 :][:1] if chosen else []:
        if any(upper and not lower for upper, lower in zip(level, needed[-1], strict=True)):
            needed.append(level)
    found = joined([*reversed(needed), names])
    return found if all(names) and _are_names(found) else None


def _spans_units(level: Level) -> bool:
    return bool(level[0]) and not all(level)
