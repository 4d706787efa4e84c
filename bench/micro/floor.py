"""The round trip of a query that does nothing, against a server that does nothing."""

import sys

from bench.launch import listening

from . import bare_server
from .benchmark import Benchmark, Figure, Rig, ratio
from .client import connect, warm_medians

QUERY = "SELECT $x"


def against_bare_server(rig: Rig) -> list[Figure]:
    with (
        rig.quiver() as (quiver, _),
        # -P keeps this folder's modules from shadowing others.
        listening([sys.executable, "-P", bare_server.__file__]) as process,
        connect(process.url, rig.timeout_s) as bare,
    ):
        on_quiver, on_bare = warm_medians(
            [
                lambda turn: quiver.seconds(QUERY, [(turn,)], x=turn),
                lambda turn: bare.seconds(QUERY, [(bare_server.CONSTANT,)], x=turn),
            ],
            turns=501,
        )
    return [ratio(on_quiver, on_bare, target=1.5)]


BENCHMARKS: dict[str, Benchmark] = {"floor-against-bare-server": against_bare_server}
