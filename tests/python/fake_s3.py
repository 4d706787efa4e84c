"""moto's S3 on loopback, behind a layer that records requests and can refuse them."""

import io
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    query: str
    sent_bytes: int


@dataclass
class FakeS3:
    endpoint: str = ""
    calls: list[Call] = field(default_factory=list)
    # Called before each request is served. A status that it returns is the answer.
    intercept: Callable[[dict[str, Any]], HTTPStatus | None] = lambda _: None
    _moto: Any = field(default_factory=lambda: create_backend_app("s3"))
    _turn: threading.Lock = field(default_factory=threading.Lock)

    @property
    def env(self) -> dict[str, str]:
        return {
            "AWS_ENDPOINT": self.endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
        }

    def put(self, path: str, body: bytes = b"") -> None:
        """Creates `bucket` or `bucket/key`."""
        headers = {"Content-Type": "application/octet-stream", "x-amz-acl": "public-read-write"}
        request = Request(f"{self.endpoint}/{path}", body, headers, method="PUT")
        build_opener(ProxyHandler({})).open(request).close()

    def __call__(self, request: dict[str, Any], respond: Any) -> Iterable[bytes]:
        length = int(request.get("CONTENT_LENGTH") or 0)
        body = request["wsgi.input"].read(length)
        request["wsgi.input"] = io.BytesIO(body)
        # As in S3, half a put is none, and a conditional put is atomic.
        status = HTTPStatus.BAD_REQUEST if len(body) < length else self.intercept(request)
        with self._turn:
            if status:
                respond(f"{status.value} {status.phrase}", [("Content-Length", "0")])
            answer = b"" if status else b"".join(self._moto(request, respond))
            method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
            self.calls.append(Call(method, path, request["QUERY_STRING"], len(answer)))
        return [answer]


@contextmanager
def fake_s3() -> Iterator[FakeS3]:
    """Its buckets last as long as this process, so each test should name its own."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = FakeS3()
    server = make_server("127.0.0.1", 0, s3, threaded=True)
    s3.endpoint = f"http://127.0.0.1:{server.port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.05,))
    thread.start()
    try:
        yield s3
    finally:
        server.shutdown()
        thread.join()
