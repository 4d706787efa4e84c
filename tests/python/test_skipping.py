"""Row groups and folders that a filter rules out are not read, and the answer is the same."""

import random
from datetime import date, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq

ROWS, GROUP_ROWS = 4000, 250


def sorted_rows():
    numbers = range(ROWS)
    return pa.table(
        {
            "n": [None if n % 97 == 0 else n - 2000 for n in numbers],
            "u": pa.array([n * 1_000_000 for n in numbers], pa.uint32()),
            "s": [chr(0x20 + n // 10) + "x" * (n % 90) for n in numbers],
            "d": [date(1965, 1, 1) + timedelta(n) for n in numbers],
            "t": pa.array(
                [datetime(1969, 12, 1) + timedelta(hours=n) for n in numbers], "timestamp[ms]"
            ),
            "f": [float("nan") if n == 5 else n / 2 for n in numbers],
        }
    )


def test_the_rows_that_pass_are_those_of_the_whole_file(client, tmp_path):
    table, dice = sorted_rows(), random.Random(1)
    # A file of its own, since a field that is in memory is not read again.
    for name in ("part", "whole"):
        pq.write_table(table, tmp_path / f"{name}.parquet", row_group_size=GROUP_ROWS)
    for field in table.column_names:
        for form in ("r.{} = ?", "r.{} < ?", "? <= r.{}", "r.{} > ?", "r.{} IN [?, 0.5]"):
            row = dice.choice([1, GROUP_ROWS - 1, GROUP_ROWS, ROWS - GROUP_ROWS - 1, ROWS - 1])
            part = tmp_path / f"{field}{row}{len(form)}.parquet"
            part.write_bytes((tmp_path / "part.parquet").read_bytes())
            query = f"FROM '{{}}' r WHERE {form.format(field)} SELECT VALUE r.u ORDER BY r.u"
            value = [table[field][row].as_py()]
            plain = 'SET `quiver.rules.off` "skip-rows"; ' + query.format(
                tmp_path / "whole.parquet"
            )
            assert client.items(query.format(part), value) == client.items(plain, value), (
                query,
                value,
            )


def test_what_is_ruled_out_is_not_read(client, tmp_path):
    for year in (2020, 2021, 2022):
        path = tmp_path / "sales" / f"year={year}" / "part.parquet"
        path.parent.mkdir(parents=True)
        pq.write_table(sorted_rows(), path, row_group_size=GROUP_ROWS)
        # Everything but the footer and the first row group of 2020 is ruined.
        metadata, contents = pq.read_metadata(path), bytearray(path.read_bytes())
        start = metadata.row_group(1).column(0).dictionary_page_offset if year == 2020 else 4
        end = len(contents) - metadata.serialized_size - 8
        contents[start:end] = b"\xff" * (end - start)
        path.write_bytes(contents)
    query = f"FROM '{tmp_path}/sales' r WHERE r.year = 2020 AND r.n < ? SELECT VALUE COUNT(r.s)"
    assert client.items(query, [-1990]) == [9]
    assert client.items(query, [-5000]) == [0]
    assert "part.parquet" in client.failure(query, [0]).message
