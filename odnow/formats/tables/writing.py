"""Writing files, with a clear error if that fails, and text that stays text in a spreadsheet."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from odnow.formats.findings import bad_file

MAY_CHANGE = r'^[^0-9A-Za-z]|[",;\t\r\n]'  # `csv_cell` leaves any other text as it is
# A negative number, or SUMO's id for a piece of a reversed way. Neither can name a cell or a function.
_HARMLESS = re.compile(r"-[0-9]+([.#][0-9]+)?")


def csv_cell(text: str) -> str:
    """Text that no spreadsheet takes for a formula, whichever separator it splits on."""
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Makes the file's folder, and names the file if it cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise bad_file(
            f"cannot be written: {error.strerror or error}; choose another place", str(path)
        ) from None


def write_text(path: Path, parts: Iterable[str]) -> None:
    with writing(path), path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(parts)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes any table. None and NaN become empty cells."""

    def cell(value: object) -> str:
        if isinstance(value, str):
            return csv_cell(value)
        return "" if value is None or value != value else str(value)

    write_text(path, (",".join(map(cell, row)) + "\n" for row in chain([header], rows)))
