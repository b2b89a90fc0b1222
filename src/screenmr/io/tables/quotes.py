"""Rewrite text whose quotes are irregular, so that a quote that is only a character never swallows rows."""

import re
from typing import NamedTuple

from screenmr.errors import InputError

MAX_CELL_LINES = 1000


class Requoted(NamedTuple):
    text: str  # quotes stand only around whole fields
    lines: list[int]  # on which each record starts, from 0
    stray: list[int]  # lines with a quote that opens a cell and does not close it
    n_lines: int  # that were taken; the others begin a record that may go on in the text to come


class Fields:
    """Splits records at one separator."""

    def __init__(self, separator: str) -> None:
        self.separator, sign = separator, re.escape(separator)
        space = "" if separator == " " else " *"
        self.quoted = re.compile(rf'{space}"((?:[^"]++|"")*+)"{space}(?={sign}|\Z)')
        self.unclosed = re.compile(rf'{space}"(?:[^"]++|"")*+\Z')
        self.regular = re.compile(rf'(?:(?:"(?:[^"]++|"")*+"|[^"{sign}]*+)(?:{sign}|\Z))*+')

    def split(self, record: str) -> tuple[list[str], bool]:
        """Return the cells, with an odd quote kept as text, and whether such a quote leaves a cell open."""
        if '"' not in record:
            return record.split(self.separator), False
        cells, start, is_open = [], 0, False
        while start <= len(record):
            if found := self.quoted.match(record, start):
                cell, end = found[1].replace('""', '"'), found.end()
            else:
                is_open |= bool(self.unclosed.match(record, start))
                end = record.find(self.separator, start)
                end = len(record) if end < 0 else end
                cell = record[start:end]
            cells.append(cell)
            start = end + 1
        return cells, is_open

    def count(self, record: str) -> int:
        return len(self.split(record)[0])

    def may_go_on(self, lines: list[str], start: int) -> bool:
        """Whether the record at `start` can be judged only with lines that are still to come."""
        if len(lines) - start >= MAX_CELL_LINES:
            return False
        ends = (end for end in range(start, len(lines)) if '"' in lines[end])
        return all(self.split("\n".join(lines[start : end + 1]))[1] for end in ends)

    def record(self, lines: list[str], start: int, width: int | None = None) -> tuple[list[str], int, bool]:
        """Return the cells of the record at `start`, its number of lines, and whether it has a stray quote.

        A quote opens a cell of several lines unless the lines that the cell would take are rows themselves.
        Without a `width`, as for a header, that of the first line stands in.
        """
        cells, is_open = self.split(lines[start])
        if not is_open:
            return cells, 1, False
        whole, ends = len(cells) if width is None else width, min(start + MAX_CELL_LINES, len(lines))
        for end in range(start + 1, ends):
            if '"' not in lines[end]:
                continue
            record = "\n".join(lines[start : end + 1])
            joined, still_open = self.split(record)
            if still_open:
                continue
            # The last line of a cell in the first column has all the separators, and so shows nothing.
            taken = lines[start + 1 : end + (len(cells) == whole)]
            if width is None and len(joined) != whole:
                taken += lines[end + 1 : end + 2]
            rows = [self.count(line) == whole for line in taken if line.strip()]
            closed = any("\n" in found[1] for found in self.quoted.finditer(record))
            if closed and 2 * sum(rows) <= len(rows):
                return joined, end + 1 - start, False
            break
        return cells, 1, True


def requote(
    text: str, separator: str, width: int, *, path: str, first_line: int, cut: bool, more: bool
) -> Requoted:
    """`text` ends with a line feed. `cut` says that the file did not, and `more` that text may follow."""
    fields, lines = Fields(separator), text.split("\n")[:-1]
    records, starts, stray, i = [], [], [], 0
    while i < len(lines):
        record, length = lines[i], 1
        if '"' in record and not fields.regular.fullmatch(record):
            if record.startswith("# ") or (record.startswith("#") and fields.count(record) != width):
                cells, is_stray = [record.replace('"', "")], False
            elif more and fields.may_go_on(lines, i):
                break
            else:
                cells, length, is_stray = fields.record(lines, i, width)
            if is_stray and (len(cells) != width or (cut and i == len(lines) - 1)):
                raise InputError(
                    f"{path}, line {first_line + i}: a quote is never closed. Close or remove it."
                )
            stray += [i] * is_stray
            record = separator.join(_quoted(cell, separator) for cell in cells)
        records.append(record + "\n")
        starts.append(i)
        i += length
    return Requoted("".join(records), starts, stray, i)


def _quoted(cell: str, separator: str) -> str:
    plain = separator not in cell and '"' not in cell and "\n" not in cell
    return cell if plain else '"' + cell.replace('"', '""') + '"'
