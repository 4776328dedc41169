"""Results go to standard output, all else to standard error. Outside text stays text in each format."""

import csv
import json
import os
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TextIO

import click

from catchmond.base.progress import Progress, no_progress
from catchmond.base.values import printable

FOLD = 15
"""How many rows of a long table are usually worth showing."""
SHOW_ALL = "catchmond.all"
_NARROWEST, _SHORTEST_CELL, _GAP = 40, 12, "  "


@dataclass(frozen=True)
class Column:
    """`name` heads the CSV column and, with spaces, the table's. `style` formats numbers in the table.

    On a narrow terminal `optional` columns go, the last one first, and the text of one that may `shorten` is cut.
    """

    name: str
    style: str = ""
    optional: bool = False
    shorten: bool = False


@dataclass(frozen=True, kw_only=True)
class Table:
    """CSV has all `rows` as they are. For reading they are sorted by the column `largest_first`, and without
    `--all` those after the first `most` fold into one line. That calls them `noun`, and sums the column `summed`.
    """

    columns: Sequence[Column]
    rows: Iterable[Sequence[Any]]
    title: str = ""
    largest_first: str | None = None
    most: int | None = None
    noun: str = "rows"
    summed: str | None = None


def showing_all() -> bool:
    """Whether the command was given `options.all_option`."""
    context = click.get_current_context(silent=True)
    return bool(context and context.meta.get(SHOW_ALL))


def is_for_reading() -> bool:
    """Whether the command prints tables, and not CSV or JSON."""
    context = click.get_current_context(silent=True)
    return not context or context.params.get("output_format", "table") == "table"


def say(text: object, *, bold: bool = False, gap: bool = False) -> None:
    """A sentence of the result, wrapped between words. `gap` leaves an empty line after it."""
    click.secho(_wrapped(printable(text), sys.stdout, ""), bold=bold)
    if gap:
        click.echo()


def report(output_format: str, document: Callable[[], dict[str, Any]], *tables: Table) -> None:
    """Print the JSON document, all the tables, or as CSV the last table, which is the most detailed."""
    if output_format == "json":
        sys.stdout.writelines(_json_text(document()))
        sys.stdout.flush()
    elif output_format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(_inert(column.name) for column in tables[-1].columns)
        writer.writerows(map(_inert, row) for row in tables[-1].rows)
    else:
        for table in tables:
            _print_table(table)


def note(message: object) -> None:
    """On a terminal it is wrapped between words. Anywhere else it stays one line."""
    text = printable(message)
    click.echo(_wrapped(text, sys.stderr, "  ") if sys.stderr.isatty() else text, err=True)


def warn(message: object) -> None:
    note(f"warning: {message}")


@contextmanager
def progress(description: str) -> Iterator[Progress]:
    """A bar on a terminal, and nothing elsewhere. It pulses until the first report."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    import rich.console
    import rich.markup
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(rich.markup.escape(printable(description)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _json_text(document: dict[str, Any]) -> Iterator[str]:
    """A value that is an iterator is written as one list, from the lists that it yields. None may be empty."""
    encode = json.JSONEncoder(allow_nan=False).encode
    yield "{"
    for number, (key, value) in enumerate(document.items()):
        yield f"{', ' * bool(number)}{encode(key)}: "
        if isinstance(value, Iterator):
            yield "["
            yield from (", " * bool(at) + encode(piece)[1:-1] for at, piece in enumerate(value))
            yield "]"
        else:
            yield encode(value)
    yield "}\n"


def _inert(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.startswith(("=", "+", "-", "@")) + printable(cell)


def _width(stream: TextIO) -> int | None:
    """None in a pipe or a file, where whole lines are easier to search, unless $COLUMNS asks for a width."""
    if (asked := os.environ.get("COLUMNS", "")).isdecimal():
        return max(int(asked), _NARROWEST)
    if not stream.isatty():
        return None
    try:
        return max(os.get_terminal_size(stream.fileno()).columns or 80, _NARROWEST)
    except (OSError, ValueError):
        return 80


def _wrapped(text: str, stream: TextIO, indent: str) -> str:
    if not (width := _width(stream)):
        return text
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _print_table(table: Table) -> None:
    rows, names = list(table.rows), [column.name for column in table.columns]
    if table.largest_first:
        by = names.index(table.largest_first)
        rows.sort(key=lambda row: -(row[by] or 0))
    # A line about one or two rows would save nothing.
    most = len(rows) if table.most is None or len(rows) <= table.most + 2 or showing_all() else table.most
    if table.title:
        say(table.title, bold=True)
    if not rows:
        say("(none)", gap=True)
        return
    titles, *lines = _lines(table.columns, rows[:most], _width(sys.stdout))
    click.secho(titles, dim=True)
    click.echo("\n".join(lines))
    if rest := rows[most:]:
        total = ""
        if table.summed:
            at = names.index(table.summed)
            total = f", together {sum(row[at] or 0 for row in rest):{table.columns[at].style}}"
        say(f"and {len(rest):,} more {table.noun}{total} (--all lists them)")
    click.echo()


def _lines(columns: Sequence[Column], rows: Sequence[Sequence[Any]], width: int | None) -> Iterator[str]:
    """The titles and the rows, aligned. Text that is still too wide continues below within its column."""
    cells = [[printable(column.name.replace("_", " ")) for column in columns]] + [
        [
            "" if cell is None else printable(format(cell, c.style))
            for c, cell in zip(columns, row, strict=True)
        ]
        for row in rows
    ]
    widths = _fitted(columns, [max(map(len, column)) for column in zip(*cells, strict=True)], width)
    for row in cells:
        parts = [_pieces(row[at], columns[at], size) for at, size in widths.items()]
        for line in zip_longest(*parts, fillvalue=""):
            yield _GAP.join(
                cell.rjust(size) if columns[at].style else cell.ljust(size)
                for cell, (at, size) in zip(line, widths.items(), strict=True)
            ).rstrip()


def _fitted(columns: Sequence[Column], needed: list[int], width: int | None) -> dict[int, int]:
    """The width of each column that stays. Numbers are never cut."""
    widths = dict(enumerate(needed))

    def excess() -> int:
        return sum(widths.values()) + len(_GAP) * (len(widths) - 1) - width if width else 0

    def narrow(some: list[int], least: int) -> None:
        while some and excess() > 0 and widths[widest := max(some, key=widths.__getitem__)] > least:
            widths[widest] -= 1

    narrow([at for at in widths if columns[at].shorten], _SHORTEST_CELL)
    for at in reversed(range(len(columns))):
        if columns[at].optional and excess() > 0:
            del widths[at]
    shortened = [at for at in widths if columns[at].shorten]
    widths |= {at: needed[at] for at in shortened}
    narrow(shortened, _SHORTEST_CELL)
    narrow([at for at in widths if not columns[at].style], _SHORTEST_CELL)
    return widths


def _pieces(cell: str, column: Column, size: int) -> list[str]:
    if len(cell) <= size:
        return [cell]
    return [cell[: size - 2].rstrip() + ".."] if column.shorten else textwrap.wrap(cell, size)
