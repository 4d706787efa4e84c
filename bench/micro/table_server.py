"""A pyarrow Flight server that answers any ticket with one Parquet file, held in memory."""

import sys
from typing import Any

import pyarrow.parquet as pq
from pyarrow import flight


class TableServer(flight.FlightServerBase):  # type: ignore[misc]  # pyarrow has no types
    def __init__(self, path: str) -> None:
        super().__init__("grpc://127.0.0.1:0")
        self.table = pq.read_table(path)

    def do_get(self, context: Any, ticket: Any) -> Any:
        return flight.RecordBatchStream(self.table)


if __name__ == "__main__":
    server = TableServer(sys.argv[1])
    print(f"listening on grpc://127.0.0.1:{server.port}", flush=True)
    server.serve()
