"""Driver calls that Ctrl-C can stop."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

import adbc_driver_manager
from adbc_driver_manager.dbapi import Cursor

from quiver._errors import translated_errors

T = TypeVar("T")

_CANCEL_AGAIN_S = 0.05


class Call:
    """One request. The driver blocks on a thread of its own, so that signals reach the caller."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="quiver")

    def run(self, step: Callable[[], T]) -> T:
        """Runs `step`. If it fails or is interrupted, the request is over."""
        future = self._thread.submit(step)
        try:
            with translated_errors():
                return future.result()
        except BaseException:
            # A cancel is lost if it comes between two of the driver's calls.
            while not future.done():
                with suppress(adbc_driver_manager.Error):
                    self.cursor.adbc_cancel()
                wait([future], _CANCEL_AGAIN_S)
            self.close()
            raise

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        # Closing tells the server, which may be gone.
        with suppress(adbc_driver_manager.Error):
            self.cursor.close()
