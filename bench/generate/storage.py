"""How generated tables are stored."""

import gzip
import json
from datetime import date, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP_ROWS = 122_880


def write_parquet(path: Path, table: pa.Table) -> None:
    pq.write_table(table, path, compression="zstd", row_group_size=ROW_GROUP_ROWS)


def write_json_lines(path: Path, table: pa.Table) -> None:
    """Null fields are left out, as documents have them, and temporals become ISO 8601 text."""
    with gzip.open(path, "wt", compresslevel=1) as lines:
        for batch in table.to_batches(10_000):
            for row in batch.to_pylist():
                document = {name: value for name, value in row.items() if value is not None}
                lines.write(json.dumps(document, default=_iso) + "\n")


def _iso(value: date) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    return value.isoformat()
