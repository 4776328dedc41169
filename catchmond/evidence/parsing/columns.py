"""A table's rows, many at a time and column by column. Millions of rows are too slow one by one."""

import contextlib
import socket
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np

from catchmond.base.arrays import Bits, Floats
from catchmond.base.files import InputFile
from catchmond.base.tables import Header, split_cells, split_rows, text_blocks
from catchmond.evidence.parsing.packed_cells import PackedColumn, packed_columns

_CHUNK_CHARACTERS = 1 << 19
_HASH_START = 0xCBF29CE484222325


@dataclass(frozen=True, kw_only=True)
class Chunk:
    """Row i is on line lines[i]. Cells may still have spaces around them, and a row may be all blank.

    `overfull` are the lines with more cells than the header, and `commented` is as for `split_rows`.
    """

    lines: Sequence[int]
    columns: Mapping[str, Sequence[str]]
    overfull: Sequence[int] = ()
    commented: Sequence[int] = ()

    def row_keys(self, names: Sequence[str]) -> Sequence[Hashable]:
        """Equal for rows that are equal in these columns."""
        columns = [self.columns[name] for name in names]
        if len(packed := [column for column in columns if isinstance(column, PackedColumn)]) < len(columns):
            return list(zip(*columns, strict=True))
        hashes = np.full(len(self.lines), _HASH_START, np.uint64)
        for column in packed:
            column.mix_into(hashes)
        return list(hashes.tolist())


def ipv4_keys(cells: Sequence[str]) -> Bits | None:
    """None unless every cell is an IPv4 address."""
    if isinstance(cells, PackedColumn):
        return cells.ipv4_keys()
    with contextlib.suppress(OSError, ValueError):
        packed = b"".join(map(socket.inet_pton, repeat(socket.AF_INET), cells))
        return np.frombuffer(packed, ">u4").astype(np.uint64)
    return None


def whole_numbers(cells: Sequence[str]) -> Floats | None:
    """None unless every cell is a whole number."""
    if isinstance(cells, PackedColumn):
        return cells.whole_numbers()
    with contextlib.suppress(ValueError, OverflowError):
        return np.fromiter(map(int, cells), np.float64, len(cells))
    return None


def chunks(file: InputFile, header: Header, trailer: str | tuple[str, ...] | None = None) -> Iterator[Chunk]:
    """A line that begins with `trailer` ends the rows, until the header comes again."""
    above = list(islice(file.lines(), header.line))
    title = above[-1].strip("#\ufeff\n") if above else ""
    titles = split_cells(title, header.separator)
    in_trailer = False
    trailers = (trailer,) if isinstance(trailer, str) else trailer or ()
    odd = [mark for mark in ('"', "#", title, *trailers) if mark]
    for first, text in text_blocks(file, header.line + 1, _CHUNK_CHARACTERS):
        # A small table is not worth loading the kernels for.
        plain = len(text) >= _CHUNK_CHARACTERS and header.separator != " " and not in_trailer
        if text.isspace():
            continue
        if plain and not any(mark in text for mark in odd) and (columns := packed_columns(text, header)):
            yield Chunk(lines=range(first, first + text.count("\n")), columns=columns)
            continue
        lines, commented = [], list[int]()
        for number, content in enumerate(text.split("\n"), first):
            if trailers:
                in_trailer = content.lstrip('",;| \t').startswith(trailers) or (
                    in_trailer and content != title
                )
            if content and not in_trailer:
                lines.append((number, content))
        rows = {
            number: cells + [""] * (header.width - len(cells))
            for number, cells in split_rows(lines, header, commented)
            if cells != titles
        }
        if rows or commented:
            yield Chunk(
                lines=list(rows),
                columns={name: [cells[at] for cells in rows.values()] for name, at in header.columns.items()},
                overfull=[n for n, cells in rows.items() if len(cells) > header.width and cells[-1].strip()],
                commented=commented,
            )
