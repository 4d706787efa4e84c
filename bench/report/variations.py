"""The main race beside others: with another seed or another scale."""

from collections.abc import Sequence

from .races import ENGINES, Query, Race, geometric_mean, groups
from .tables import ROUND_TRIP_GROUP, ratio_cell, scaled, table

Run = Sequence[Race]
Peers = tuple[str, ...]


def peers_of(run: Run) -> Peers:
    return tuple(name for name in ENGINES if name != "quiver" and name in run[0].engines)


def worst(ratios: dict[str, float | None]) -> str:
    name = max(ratios, key=lambda name: ratios[name] or 0)
    return f"{ratio_cell(ratios[name])} `{name}`"


def data_row(run: Run, peers: Peers) -> list[str]:
    def ratio(query: Query) -> float | None:
        quiver, *others = (query.seconds(engine, "warm") for engine in ("quiver", *peers))
        return quiver / min(filter(None, others)) if quiver and any(others) else None

    queries = [query for race in run for query in race.queries]
    longer = [query for query in queries if query.group != ROUND_TRIP_GROUP]
    by_group = groups(run)
    short = geometric_mean(q.seconds("quiver", "warm") for q in by_group.pop(ROUND_TRIP_GROUP, []))
    floor = run[0].floor_seconds
    right = sum(query.status("quiver") == "ok" for query in queries)
    return [
        f"Scale {run[0].scale:g}, seed {run[0].seed}",
        ", ".join(ENGINES[peer] for peer in peers),
        f"{right} of {len(queries)}",
        ratio_cell(geometric_mean(map(ratio, longer))),
        worst({name: geometric_mean(map(ratio, members)) for name, members in by_group.items()}),
        worst({query.name: ratio(query) for query in longer}),
        scaled(short and floor and short / floor, 1),
    ]


def variations_section(main: Run, others: Sequence[Run]) -> str:
    """The main race has a row for each set of peers that another had."""
    rows = [
        data_row(run, peers)
        for peers in dict.fromkeys(map(peers_of, others))
        for run in (main, *(other for other in others if peers_of(other) == peers))
    ]
    numbers = ["Right", "All but `short`", "Worst group", "Worst query", "`short` over the floor"]
    return "Warm times over the faster peer's.\n\n" + table(["Data", "Peers"], numbers, rows)
