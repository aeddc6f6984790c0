"""The one reader of text tables."""

from dataclasses import dataclass

from netsim.errors import InputError
from netsim.files.source import File, Folder


@dataclass(frozen=True)
class Row:
    file: str
    line: int
    cells: list[str]

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.line}"

    def number(self, column: int) -> float:
        try:
            return float(self.cells[column])
        except ValueError:
            raise InputError(
                f"{self.where}: expected a number, found {self.cells[column]!r}"
            ) from None


def read_table(file: File, folder: Folder) -> list[Row]:
    lines = folder.locate(file).read_text("utf-8-sig").splitlines()
    rows = (Row(file.path, n, line.partition("#")[0].split()) for n, line in enumerate(lines, 1))
    return [row for row in rows if row.cells]
