"""The Python client of Quiver: a thin layer over the ADBC Flight SQL driver.

with quiver.serve() as db:
    frame = db.query("FROM 'orders.parquet' o WHERE o.total > ? SELECT o.id", [100]).to_pandas()
"""

from quiver._connection import Connection, connect
from quiver._errors import (
    Aborted,
    AlreadyExists,
    Cancelled,
    DeadlineExceeded,
    Error,
    FailedPrecondition,
    Internal,
    InvalidArgument,
    NotFound,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
)
from quiver._result import Result
from quiver._server import serve

__all__ = [
    "Aborted",
    "AlreadyExists",
    "Cancelled",
    "Connection",
    "DeadlineExceeded",
    "Error",
    "FailedPrecondition",
    "Internal",
    "InvalidArgument",
    "NotFound",
    "PermissionDenied",
    "ResourceExhausted",
    "Result",
    "Unauthenticated",
    "Unavailable",
    "connect",
    "serve",
]
