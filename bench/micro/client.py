"""Time statements through ADBC. A time is only given for a right answer."""

import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

import pyarrow as pa
from adbc_driver_flightsql import dbapi

Row = tuple[Any, ...]


class WrongAnswerError(Exception):
    pass


class Client:
    def __init__(self, connection: dbapi.Connection) -> None:
        self._connection = connection
        # A cursor keeps its last text prepared, so each text gets its own.
        self._cursors: dict[str, dbapi.Cursor] = {}

    def table(self, text: str, parameters: pa.RecordBatch | None = None) -> pa.Table:
        if text not in self._cursors:
            self._cursors[text] = self._connection.cursor()
        self._cursors[text].execute(text, parameters)
        return self._cursors[text].fetch_arrow_table()

    def seconds(self, text: str, expected: Iterable[Row] | None, **parameters: Any) -> float:
        """The time to the last row. A write has no rows to expect: check it with a query."""
        batch = pa.RecordBatch.from_pylist([parameters]) if parameters else None
        start = time.perf_counter()
        answer = self.table(text, batch)
        elapsed = time.perf_counter() - start
        if expected is not None:
            check(answer, expected)
        return elapsed

    def close(self) -> None:
        for cursor in self._cursors.values():
            cursor.close()


@contextmanager
def connect(url: str, timeout_s: float) -> Iterator[Client]:
    limits = {
        f"adbc.flight.sql.rpc.timeout_seconds.{call}": str(timeout_s)
        for call in ("query", "fetch", "update")
    }
    with dbapi.connect(url, db_kwargs=limits, autocommit=True) as connection:
        client = Client(connection)
        try:
            yield client
        finally:
            client.close()


def check(answer: pa.Table, expected: Iterable[Row]) -> None:
    """The rows must be equal as multisets."""
    rows = zip(*(column.to_pylist() for column in answer.columns), strict=True)
    for got, wanted in zip_longest(sorted(rows, key=repr), sorted(expected, key=repr)):
        if got != wanted:
            raise WrongAnswerError(f"got {got} among {answer.num_rows} rows, expected {wanted}")


def warm_medians(contenders: Sequence[Callable[[int], float]], turns: int) -> list[float]:
    """Each is called with the turn's number. Taking turns spreads the machine's noise evenly."""
    warm_up = max(2, turns // 10)
    times = [[run(turn) for run in contenders] for turn in range(warm_up + turns)]
    return [statistics.median(column) for column in zip(*times[warm_up:], strict=True)]
