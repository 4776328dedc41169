"""Tables as people save them: any separator or letter case, a title above the header, empty rows."""

import csv
import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from catchmond.base import limits
from catchmond.base.errors import InputError, LimitError
from catchmond.base.files import InputFile
from catchmond.base.values import quoted

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 200
COMMENT_OR_ROW = "starts with #, so it is a comment; if it is a row, move that column"
LINES_PER_ROW = 50  # a quoted cell may span lines
PADDING = " \t\u00a0\u200b\x1a"
_PUNCTUATION = re.compile(r"[\W_]+")
_GROUPING_SPACES = str.maketrans("", "", " \u00a0\u202f'\u2019_")
_GROUPED = re.compile(r"\d{1,3}([, '\u00a0\u202f]\d{3})+", re.ASCII)
_EXPONENT = re.compile(r"([1-9])[.,](\d{1,17})[Ee]\+?(\d\d?)", re.ASCII)
_WHOLE = re.compile(r"#?(\d{1,18})(?:\.0+)?", re.ASCII)

Columns = Mapping[str, Collection[str]]
"""Each column's name, and the other spellings that mean the same, the surest first.

Letter case and punctuation do not count: `src_as` is also SrcAS and "Src. AS".
"""

ASN_SPELLINGS = ("as", "as_number", "asnumber", "origin_as", "src_as", "source_as")
PLACE_COLUMNS: Columns = {
    "latitude": ("lat", "client_latitude", "client_lat", "probe_latitude", "probe_lat", "geo_lat"),
    "longitude": (
        *("lon", "lng", "long", "client_longitude", "client_lon", "client_lng"),
        *("probe_longitude", "probe_lon", "geo_lon"),
    ),
}


@dataclass(frozen=True, kw_only=True)
class Header:
    line: int
    separator: str
    width: int
    columns: Mapping[str, int]
    titles: Sequence[str] = ()
    rivals: Mapping[str, int] = field(default_factory=dict)
    """Where a second column has a title that means the same, and is not read."""

    def repeats(self, name: str) -> bool:
        """Whether the rival has the very same title, so that only their order decided."""
        return self.titles[self.rivals[name]].casefold() == self.titles[self.columns[name]].casefold()


def spelling(title: str) -> str:
    return _PUNCTUATION.sub("", title.casefold())


class Titles:
    """Tells what titles mean. A column in `forced` has that title alone, or none if that is empty."""

    def __init__(
        self, columns: Columns, forced: Mapping[str, str] | None = None, own_names: bool = True
    ) -> None:
        forced = forced or {}
        self.meanings = {
            spelling(title): (name, rank)
            for name, others in columns.items()
            if name not in forced
            for rank, title in enumerate((name, *others) if own_names else others)
        }
        self.meanings |= {spelling(title): (name, 0) for name, title in forced.items() if spelling(title)}

    def header(self, titles: Sequence[str], line: int = 0, separator: str = ",") -> Header:
        """Which column wins does not depend on their order, unless two have one title."""
        titles = [title.strip(PADDING) for title in titles]
        known = sorted(
            (meaning[1], len(title), at, meaning[0])
            for at, title in enumerate(titles)
            if (meaning := self.meanings.get(spelling(title)))
        )
        columns: dict[str, int] = {}
        rivals: dict[str, int] = {}
        for _, _, at, name in known:
            (rivals if name in columns else columns).setdefault(name, at)
        return Header(
            line=line,
            separator=separator,
            width=len(titles),
            columns=dict(sorted(columns.items(), key=lambda column: column[1])),
            titles=titles,
            rivals=rivals,
        )

    def find(self, file: InputFile, enough: Callable[[Collection[str]], bool]) -> Header | None:
        """The first line whose known columns are `enough`. Consumes nothing."""
        lines = re.split(r"\r\n|\r|\n", file.head_text, maxsplit=_LINES_ABOVE_HEADER)[:_LINES_ABOVE_HEADER]
        doubtful = None
        for number, line in enumerate(lines, 1):
            letters = spelling(line)
            if not enough({name for title, (name, _) in self.meanings.items() if title in letters}):
                continue
            fitting = []
            for separator in _SEPARATORS:
                header = self.header(split_cells(line.lstrip("#\ufeff"), separator), number, separator)
                if not enough(header.columns):
                    continue
                # A title or comment such as "site of each ASN" must not pass for a header separated by spaces.
                if separator != " " or (len(header.columns) == header.width and not line.startswith("#")):
                    fitting.append(header)
                elif not doubtful and _first_row_fits(header, lines[number:]):
                    doubtful = header
            if fitting:
                return max(fitting, key=lambda header: len(header.columns))
        return doubtful


def _first_row_fits(header: Header, below: Iterable[str]) -> bool:
    """Whether it has a cell for each title, and a number or address for one that is known."""
    cells = split_cells(next((line for line in below if line.strip() and not line.startswith("#")), ""), " ")
    return len(cells) == header.width and any(re.search(r"\d", cells[at]) for at in header.columns.values())


def find_header(
    file: InputFile, columns: Columns, enough: Callable[[Collection[str]], bool]
) -> Header | None:
    """The first line whose known columns are `enough`. Consumes nothing."""
    return Titles(columns).find(file, enough)


def rows(
    file: InputFile, header: Header, commented: list[int] | None = None
) -> Iterator[tuple[int, dict[str, str]]]:
    """Line number and trimmed known cells of each row. Skips empty rows, comments and repeated headers."""
    lines = file.lines()
    above = list(islice(lines, header.line))
    titles = split_cells(above[-1].lstrip("# \ufeff"), header.separator) if above else []
    for number, cells in split_rows(enumerate(lines, header.line + 1), header, commented):
        if cells == titles:
            continue
        cells += [""] * (header.width - len(cells))
        row = {name: cells[index].strip(PADDING) for name, index in header.columns.items()}
        require_agreement(file, header, cells, number)
        if any(row.values()):
            yield number, row


def text_blocks(file: InputFile, line: int, characters: int) -> Iterator[tuple[int, str]]:
    """The rest of a file, which is at `line`, in blocks of whole rows, each after the number of its first line."""
    while text := file.text.read(characters):
        for _ in range(LINES_PER_ROW):  # to the end of the line, and of a quoted cell
            if len(rest := file.text.readline(limits.LINE_BYTES)) == limits.LINE_BYTES:
                cause = f"is longer than {limits.LINE_BYTES // limits.MIB} MiB"
                raise LimitError(file.path, cause, line + text.count("\n"))
            text += rest
            if not rest or len(text) > characters + limits.LINE_BYTES or not text.count('"') % 2:
                break
        yield line, text[: text.rfind("\n") + 1] if file.cut_off else text
        line += text.count("\n")


def require_agreement(file: InputFile, header: Header, cells: Sequence[str], line: int) -> None:
    """Two columns of one title must agree, or their order would decide."""
    for name, at in header.rivals.items():
        if header.repeats(name) and cells[at].strip(PADDING) != cells[header.columns[name]].strip(PADDING):
            raise InputError(
                file.path, f"two columns are called {quoted(header.titles[at])}, and they differ", line
            )


def split_rows(
    lines: Iterable[tuple[int, str]], header: Header, commented: list[int] | None = None
) -> Iterator[tuple[int, list[str]]]:
    """The cells of the numbered lines that are no comments.

    Lines are joined only where that closes a quote and gives a row as wide as the header, so one stray quote
    cannot swallow the rest of the file. `commented` gets the first comment that could as well be a row whose
    unread first cell starts with #.
    """
    unread, ahead = iter(lines), deque[tuple[int, str]]()
    while numbered := ahead.popleft() if ahead else next(unread, None):
        number, line = numbered[0], numbered[1].lstrip("\ufeff")
        if line.startswith("#"):
            if commented == [] and 0 not in header.columns.values():
                cells = [cell.strip(PADDING) for cell in split_cells(line, header.separator)]
                if len(cells) >= max(header.columns.values()) + 1 and cells[1:] != list(header.titles[1:]):
                    commented.append(number)
            continue
        if line.startswith("```"):  # pasted from Markdown
            continue
        if line.count('"') % 2:
            ahead.extend(islice(unread, LINES_PER_ROW - len(ahead)))
            end = next((at for at, (_, more) in enumerate(ahead, 1) if more.count('"') % 2), 0)
            joined = " ".join(part.rstrip("\n") for _, part in ((0, line), *islice(ahead, end)))
            if end and _is_one_row(joined, header):
                line = joined
                for _ in range(end):
                    ahead.popleft()
        yield number, split_cells(line, header.separator)


def _is_one_row(line: str, header: Header) -> bool:
    try:
        cells = next(csv.reader([line], delimiter=header.separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return len(cells) == header.width


def split_cells(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def require_header(
    file: InputFile, columns: Columns, enough: Callable[[Collection[str]], bool], needs: str
) -> Header:
    if header := find_header(file, columns, enough):
        return header
    raise InputError(file.path, f"has no header line with {needs}")


def parse_number(text: str, separator: str = ",") -> float:
    """A number with either decimal mark and any grouping.

    "1,234" and "1.234" follow the table's separator: spreadsheets that write semicolons use the decimal
    comma, and those that write commas use the decimal point. With any other separator "1,234" is refused.
    """
    digits = text.translate(_GROUPING_SPACES)
    marks = re.findall(r"[.,]", digits)
    if len(set(marks)) == 2:
        decimal = marks[-1]
    elif len(marks) > 1:
        decimal = "," if marks[0] == "." else "."
    elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        if (marks[0], separator == ";") == (".", True) or (marks[0] == "," and separator not in ",;"):
            raise ValueError(f"{quoted(text)} could be a fraction or thousands; write it without grouping")
        decimal = "," if separator == ";" else "."
    else:
        decimal = marks[0] if marks else "."
    grouping = "," if decimal == "." else "."
    whole = digits.partition(decimal)[0]
    try:
        if grouping in digits and not re.fullmatch(
            rf"[+-]?\d{{1,3}}(\{grouping}\d{{2,3}})*\{grouping}\d{{3}}", whole
        ):
            raise ValueError(text)
        return float(digits.replace(grouping, "").replace(decimal, "."))
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a number") from None


def whole_digits(text: str) -> str | None:
    """The digits of a whole number as a spreadsheet may format it: 3333, 3333.0, 3,333, 3 333 or 3.333E+03."""
    if _GROUPED.fullmatch(text):
        return re.sub(r"\D", "", text)
    if (match := _EXPONENT.fullmatch(text)) and len(match[2]) == int(match[3]):  # no digit was rounded away
        return match[1] + match[2]
    return match[1] if (match := _WHOLE.fullmatch(text)) else None


def plain_asn(cell: str, separator: str) -> str:
    """An AS number's cell without a spreadsheet's formatting, ready for `parse_asn`."""
    if separator == ";" and re.fullmatch(r"\d{1,3}\.\d{3}", cell):
        raise ValueError(
            f"{quoted(cell)} could be asdot or thousands; write AS{cell} or {cell.replace('.', '')}"
        )
    return whole_digits(cell) or cell
