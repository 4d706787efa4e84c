"""Just enough of Flight SQL to answer any prepared statement with a constant."""

from typing import Any

import pyarrow as pa
from pyarrow import flight

CONSTANT = 42
ANSWER = pa.table({"x": [CONSTANT]})


def protobuf(*fields: bytes) -> bytes:
    """A message of byte strings, numbered from 1. Under 128 bytes, a length takes one byte."""
    assert all(len(field) < 128 for field in fields)
    return b"".join(bytes([n << 3 | 2, len(field)]) + field for n, field in enumerate(fields, 1))


HANDLE = protobuf(b"constant")
PREPARED = protobuf(
    b"type.googleapis.com/arrow.flight.protocol.sql.ActionCreatePreparedStatementResult", HANDLE
)


class BareServer(flight.FlightServerBase):  # type: ignore[misc]  # pyarrow has no types
    def do_action(self, context: Any, action: Any) -> list[bytes]:
        return [PREPARED] if action.type == "CreatePreparedStatement" else []

    def do_put(self, context: Any, descriptor: Any, reader: Any, writer: Any) -> None:
        reader.read_all()
        writer.write(pa.py_buffer(HANDLE))

    def get_flight_info(self, context: Any, descriptor: Any) -> Any:
        if b"CommandPreparedStatementQuery" not in descriptor.command:
            raise NotImplementedError("only prepared statements")
        return flight.FlightInfo(ANSWER.schema, descriptor, [flight.FlightEndpoint(HANDLE, [])])

    def do_get(self, context: Any, ticket: Any) -> Any:
        return flight.RecordBatchStream(ANSWER)


if __name__ == "__main__":
    server = BareServer("grpc://127.0.0.1:0")
    print(f"listening on grpc://127.0.0.1:{server.port}", flush=True)
    server.serve()
