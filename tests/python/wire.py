"""Single calls to a server, below any driver: Flight SQL's messages by hand, and plain HTTP."""

import base64
import http.client
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import pyarrow as pa
from harness import PATIENCE_S
from pyarrow import flight


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def protobuf(fields: Mapping[int, bytes | str | int]) -> bytes:
    def encode(number: int, value: bytes | str | int) -> bytes:
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        data = value.encode() if isinstance(value, str) else value
        return varint(number << 3 | 2) + varint(len(data)) + data

    return b"".join(encode(number, value) for number, value in fields.items())


def packed(name: str, fields: Mapping[int, bytes | str | int] | None = None) -> bytes:
    """A Flight SQL message, wrapped in `Any`."""
    url = f"type.googleapis.com/arrow.flight.protocol.sql.{name}"
    return protobuf({1: url, 2: protobuf(fields or {})})


def command(name: str, fields: Mapping[int, bytes | str | int] | None = None) -> Any:
    return flight.FlightDescriptor.for_command(packed(f"Command{name}", fields))


def basic(name: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def read(stream: Any) -> pa.Table:
    """Not `read_all`, which turns a CANCELLED from the server into a KeyboardInterrupt."""
    return pa.Table.from_batches([chunk.data for chunk in stream], stream.schema)


@dataclass(frozen=True)
class Caller:
    """A `pyarrow.flight` client that sends one `authorization` header with every call."""

    client: Any
    authorization: str | None = None

    @property
    def options(self) -> Any:
        headers = [(b"authorization", self.authorization.encode())] if self.authorization else []
        return flight.FlightCallOptions(headers=headers, timeout=PATIENCE_S)

    def info(self, descriptor: Any) -> Any:
        return self.client.get_flight_info(descriptor, self.options)

    def stream(self, ticket: Any) -> Any:
        ticket = flight.Ticket(ticket) if isinstance(ticket, str) else ticket
        return self.client.do_get(ticket, self.options)

    def get(self, ticket: Any) -> pa.Table:
        return read(self.stream(ticket))

    def fetch(self, descriptor: Any) -> pa.Table:
        return self.get(self.info(descriptor).endpoints[0].ticket)

    def put(self, descriptor: Any, table: pa.Table | None = None) -> None:
        table = pa.table({}) if table is None else table
        writer, _ = self.client.do_put(descriptor, table.schema, self.options)
        with writer:
            writer.write_table(table)

    def act(self, name: str, body: bytes = b"") -> list[bytes]:
        replies = self.client.do_action(flight.Action(name, body), self.options)
        return [reply.body.to_pybytes() for reply in replies]

    def prepare(self, text: str) -> bytes:
        request = packed("ActionCreatePreparedStatementRequest", {1: text})
        (reply,) = self.act("CreatePreparedStatement", request)
        # The handle is the first field after the type's name, and has 16 bytes.
        return reply.partition(b"StatementResult")[2].partition(b"\x0a\x10")[2][:16]


STATUSES: dict[type[Exception], str] = {
    flight.FlightUnauthenticatedError: "UNAUTHENTICATED",
    flight.FlightUnauthorizedError: "PERMISSION_DENIED",
    flight.FlightCancelledError: "CANCELLED",
    pa.ArrowCancelled: "CANCELLED",
    pa.ArrowKeyError: "NOT_FOUND",
    pa.ArrowNotImplementedError: "UNIMPLEMENTED",
    pa.ArrowInvalid: "INVALID_ARGUMENT",
}


def status_of(call: Callable[[], object]) -> str:
    try:
        call()
    except tuple(STATUSES) as error:
        return STATUSES[type(error)]
    except OSError as error:
        # What `get_schema` raises instead.
        if "Flight returned unauthenticated" not in str(error):
            raise
        return "UNAUTHENTICATED"
    return "OK"


def request(
    url: str,
    method: str = "GET",
    headers: Mapping[str, str] | None = None,
    body: str | None = None,
    tls: ssl.SSLContext | None = None,
) -> tuple[int, str]:
    """The status and the body. It never uses a proxy."""
    parts = urlsplit(url)
    connection = (
        http.client.HTTPSConnection(parts.netloc, timeout=PATIENCE_S, context=tls)
        if parts.scheme == "https"
        else http.client.HTTPConnection(parts.netloc, timeout=PATIENCE_S)
    )
    try:
        connection.request(method, parts.path, body, dict(headers or {}))
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")
    finally:
        connection.close()
