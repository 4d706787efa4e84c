"""An exception for each status that the server sends."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import adbc_driver_manager
import pyarrow as pa


class Error(Exception):
    """The base of the exceptions that a request raises."""


class InvalidArgument(Error):
    """A mistake in the request, or bad data."""


class NotFound(Error):
    """An unknown name or file."""


class AlreadyExists(Error):
    """A name or a key is taken."""


class FailedPrecondition(Error):
    """Not possible as things stand, such as dropping what is still used."""


class ResourceExhausted(Error):
    """A limit was reached."""


class Aborted(Error):
    """Another writer won a race, or a file changed while it was read. Try again."""


class Unavailable(Error):
    """The server or its store could not be reached."""


class DeadlineExceeded(Error):
    """`quiver.timeout` ran out."""


class Cancelled(Error):
    """The request was cancelled by someone else. Ctrl-C raises KeyboardInterrupt."""


class Unauthenticated(Error):
    """The user or the password is missing or wrong."""


class PermissionDenied(Error):
    """The user's role, or the server's `--allow`, forbids this."""


class Internal(Error):
    """A bug in Quiver."""


_BY_GRPC_NAME = {kind.__name__: kind for kind in Error.__subclasses__()} | {"Canceled": Cancelled}

# The driver's own statuses are coarser than gRPC's, which it gives only in its text, in two forms.
_FORMS = [
    re.compile(r"[^\n]*?rpc error: code = (?P<status>\w+) desc = (?P<message>.*)", re.DOTALL),
    re.compile(r"[^\n]*?\[FlightSQL\] (?P<message>.*) \((?P<status>\w+); [^\n]*", re.DOTALL),
]


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    # An error that comes with the rows passes through pyarrow, which keeps only its text.
    except (adbc_driver_manager.Error, pa.ArrowException, OSError) as error:
        text = str(error)
        matches = [match for form in _FORMS if (match := form.match(text))]
        # A message may quote anything, so the form that begins first is the driver's.
        if match := min(matches, key=lambda match: match.start("message"), default=None):
            raise _BY_GRPC_NAME.get(match["status"], Error)(match["message"]) from None
        raise Error(text) from error
