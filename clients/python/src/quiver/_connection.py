"""A connection, and the requests that it sends."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias
from weakref import WeakSet

import pyarrow as pa
from adbc_driver_flightsql import DatabaseOptions, dbapi

from quiver._calls import Call
from quiver._errors import InvalidArgument, translated_errors
from quiver._result import Result

Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any]

_LARGEST_MESSAGE_BYTES = 2**31 - 1
# The driver sends each batch as one message, and the server takes up to 64 MiB.
_INGEST_BATCH_BYTES = 4 << 20


def connect(
    url: str = "grpc://127.0.0.1:50051",
    *,
    user: str | None = None,
    password: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    settings: Mapping[str, str] | None = None,
) -> "Connection":
    """Connects to the server at `grpc://HOST:PORT`, or with TLS at `grpc+tls://HOST:PORT`.

    `ca_file` holds the PEM certificates to trust instead of the system's. `settings`, such as
    `{"quiver.timeout": "30s"}`, apply to every request.
    """
    options = {DatabaseOptions.WITH_MAX_MSG_SIZE.value: str(_LARGEST_MESSAGE_BYTES)}
    if user is not None and password is not None:
        options |= {"username": user, "password": password}
    elif user is not None or password is not None:
        raise ValueError("give both `user` and `password`, or neither")
    if ca_file is not None:
        if not url.startswith("grpc+tls://"):
            raise ValueError(f"`ca_file` needs a grpc+tls:// URL, not {url}")
        options[DatabaseOptions.TLS_ROOT_CERTS.value] = Path(ca_file).read_text()
    for name, value in (settings or {}).items():
        if not name.startswith("quiver."):
            raise ValueError(f"`{name}` is not a `quiver.*` setting; write a SET in the request")
        options[DatabaseOptions.RPC_CALL_HEADER_PREFIX.value + name] = value
    with translated_errors():
        return Connection(url, dbapi.connect(url, db_kwargs=options, autocommit=True))


class Connection:
    """Made by `connect` or `serve`. Several of its results may be open at once."""

    def __init__(self, url: str, driver: dbapi.Connection) -> None:
        self.url = url
        self._driver = driver
        self._results: WeakSet[Result] = WeakSet()

    def query(self, text: str, parameters: Parameters | None = None) -> Result:
        """Runs a request, and gives its last statement's result to be read once.

        A sequence fills `?` and `$1`, and a mapping fills `$name`.
        """
        values = _parameter_batch([parameters]) if parameters else None
        call = self._call()
        reader = call.run(lambda: call.cursor.execute(text, values).fetch_record_batch())
        result = Result(call, reader)
        self._results.add(result)
        return result

    def execute(self, text: str, parameters: Parameters | None = None) -> int:
        """Runs a request to its end, and returns how many rows its last statement changed."""
        if parameters:
            return self.execute_many(text, [parameters])
        return self._update(lambda cursor: _count(cursor, text, None))

    def execute_many(self, text: str, rows: Iterable[Parameters]) -> int:
        """Runs and commits a request once for each of `rows`, and adds up the rows changed."""
        listed = list(rows)
        if not listed:
            return 0
        values = _parameter_batch(listed)
        return self._update(lambda cursor: _count(cursor, text, values))

    def ingest(
        self,
        dataset: str,
        data: object,
        *,
        mode: Literal["create", "append", "replace", "create_append"] = "create",
        dataverse: str | None = None,
    ) -> int:
        """Writes a pandas or Polars frame, or any Arrow data, to a managed dataset.

        Returns the number of rows. The levels of a pandas index that have names become fields.
        """
        batches = _batches_of(data)
        return self._update(
            lambda cursor: cursor.adbc_ingest(dataset, batches, mode, db_schema_name=dataverse)
        )

    def close(self) -> None:
        """Also stops the queries whose results are still open."""
        for result in list(self._results):
            result.close()
        with translated_errors():
            self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _call(self) -> Call:
        with translated_errors():
            return Call(self._driver.cursor())

    def _update(self, update: Callable[[dbapi.Cursor], int]) -> int:
        call = self._call()
        changed = call.run(lambda: update(call.cursor))
        call.close()
        return changed


def _count(cursor: dbapi.Cursor, text: str, values: pa.RecordBatch | None) -> int:
    cursor.executemany(text, values)
    return cursor.rowcount


def _parameter_batch(rows: Sequence[Parameters]) -> pa.RecordBatch:
    named = [_by_name(row) for row in rows]
    if any(row.keys() != named[0].keys() for row in named):
        raise InvalidArgument("every row must give the same parameters")
    columns = {}
    for name in named[0]:
        try:
            columns[name] = pa.array([row[name] for row in named])
        except (pa.ArrowException, OverflowError) as error:
            shown = int(name) + 1 if name.isdigit() else f"`{name}`"
            raise InvalidArgument(f"parameter {shown} has no Arrow type: {error}") from None
    return pa.record_batch(columns)


def _by_name(row: Parameters) -> dict[str, Any]:
    if isinstance(row, Mapping):
        return {f"${name.removeprefix('$')}": value for name, value in row.items()}
    if isinstance(row, str | bytes):
        raise TypeError("parameters are a list or a dict, even if there is only one")
    return {str(position): value for position, value in enumerate(row)}


def _batches_of(data: object) -> pa.RecordBatchReader:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame):
        levels = [name for name in data.index.names if name not in (None, *data.columns)]
        frame = data.reset_index(levels) if levels else data
        data = pa.Table.from_pandas(frame, preserve_index=False)
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"cannot ingest a {type(data).__name__}; give a data frame or Arrow data")
    reader = pa.RecordBatchReader.from_stream(data)
    pieces = (piece for batch in reader for piece in _split(batch))
    return pa.RecordBatchReader.from_batches(reader.schema, pieces)


def _split(batch: pa.RecordBatch) -> Iterable[pa.RecordBatch]:
    if batch.num_rows <= 1 or batch.nbytes <= _INGEST_BATCH_BYTES:
        return [batch]
    half = batch.num_rows // 2
    return [*_split(batch.slice(0, half)), *_split(batch.slice(half))]
