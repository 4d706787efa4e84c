import pytest
from harness import serve


@pytest.fixture
def server(tmp_path):
    with serve(tmp_path / "store") as running:
        yield running


@pytest.fixture
def client(server):
    with server.connect() as connected:
        yield connected
