"""Telling what a table's columns hold from some of its rows."""

from collections.abc import Callable, Sequence

from battery_env.prices.files.cells.dates import DateHint
from battery_env.prices.files.cells.stamps import HOUR_NUMBER, read_stamps
from battery_env.prices.files.cells.table import Table, as_text, find
from battery_env.prices.files.sources.limits import require_room
from battery_env.prices.intervals import DAY


class Sample:
    """Some rows of a table, to tell what its columns hold."""

    def __init__(self, table: Table) -> None:
        self._table = table.sample()
        columns = range(len(table.columns))
        cells = len(self._table.lines) * len(columns)
        require_room(table.name, 70 * cells + 2 * self._table.bytes_in(*columns))
        self._cells = [as_text(column).to_pylist() for column in self._table.columns]
        self.header = table.header[: len(self._cells)]
        self.columns = list(columns)
        self.variety = [len(set(cells)) / len(cells) for cells in self._cells]
        """The share of each column's cells that are different."""

    def mostly(self, test: Callable[[str], object], columns: Sequence[int]) -> list[int]:
        """Return the columns in which most filled cells pass the test."""

        def passes(cells: list[str]) -> bool:
            filled = [cell for cell in cells if any(map(str.isalnum, cell))][:60]
            return sum(bool(test(cell)) for cell in filled) > len(filled) / 2

        return [column for column in columns if passes(self._cells[column])]

    def named(self, pattern: str, columns: Sequence[int]) -> list[int]:
        """Return the columns whose name fits."""
        return [column for column in columns if find([self.header[column]], pattern) is not None]

    def has_times_of_day(self, column: int) -> bool:
        """Tell stamps from bare dates."""
        readings = (
            read_stamps(self._table.columns[column], DateHint(order), self._table.name)
            for order in ("day-first", "month-first")
        )
        return any((stamps.wall % DAY > 0).any() for stamps in readings)

    def runs_ahead(self, column: int, of: int) -> bool:
        """Tell whether each of the first rows holds what the next row holds in another column."""
        ahead, behind = self._cells[column][:20], self._cells[of][1:21]
        return len(set(ahead)) > 2 and ahead == behind

    def tells_apart(self, column: int, stamps: int) -> tuple[int, float]:
        """Rank a column by the rows that it and the stamps tell apart, then by its few values."""
        pairs = set(zip(self._cells[column], self._cells[stamps], strict=True))
        return len(pairs), -self.variety[column]

    def may_be_periods(self, column: int) -> bool:
        """Tell whether a column holds small whole numbers."""
        return bool(self.mostly(lambda cell: HOUR_NUMBER.fullmatch(cell.upper()), [column]))
