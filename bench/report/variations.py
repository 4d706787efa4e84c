"""The main race beside others: with another seed, another scale, or one core."""

from collections.abc import Sequence

from .races import Query, Race, figure, geometric_mean, groups
from .tables import ROUND_TRIP_GROUP, ratio_cell, scaled, table

LONG_SECONDS = 0.1

Run = Sequence[Race]


def queries(run: Run) -> list[Query]:
    return [query for race in run for query in race.queries]


def ratio(query: Query) -> float | None:
    quiver, duckdb = query.seconds("quiver", "warm"), query.seconds("duckdb", "warm")
    return quiver / duckdb if quiver and duckdb else None


def worst(ratios: dict[str, float | None]) -> str:
    name = max(ratios, key=lambda name: ratios[name] or 0)
    return f"{ratio_cell(ratios[name])} `{name}`"


def data_row(run: Run) -> list[str]:
    longer = [query for query in queries(run) if query.group != ROUND_TRIP_GROUP]
    by_group = groups(run)
    short = geometric_mean(q.seconds("quiver", "warm") for q in by_group.pop(ROUND_TRIP_GROUP, []))
    floor = run[0].floor_seconds
    right = sum(query.status("quiver") == "ok" for query in queries(run))
    return [
        f"Scale {run[0].scale:g}, seed {run[0].seed}",
        f"{right} of {len(queries(run))}",
        ratio_cell(geometric_mean(map(ratio, longer))),
        worst({name: geometric_mean(map(ratio, members)) for name, members in by_group.items()}),
        worst({query.name: ratio(query) for query in longer}),
        scaled(short and floor and short / floor, 1),
    ]


def second_core(main: Run, single: Run) -> str:
    on_one = {query.name: query.seconds("quiver", "warm") for query in queries(single)}
    gains = {
        query.name: one / two
        for query in queries(main)
        if (two := query.seconds("quiver", "warm"))
        and (one := on_one.get(query.name))
        and one > LONG_SECONDS
    }
    if not (mean := geometric_mean(gains.values())):
        return ""
    least = ", ".join(
        f"`{n}` ({figure(gains[n])})" for n in sorted(gains, key=gains.__getitem__)[:3]
    )
    return (
        f"The {len(gains)} queries that take over {LONG_SECONDS * 1000:g} ms on one core are "
        f"{figure(mean)} times faster on two (geometric mean).\nThese gain least: {least}."
    )


def variations_section(main: Run, others: Sequence[Run]) -> str:
    singles = [run for run in others if run[0].machine["cores"] == 1]
    rows = [data_row(run) for run in (main, *others) if run not in singles]
    numbers = ["Right", "All but `short`", "Worst group", "Worst query", "`short` over the floor"]
    parts = [
        "Warm times over DuckDB's, which is the only peer in the other runs.",
        table(["Data"], numbers, rows),
        *(second_core(main, single) for single in singles),
    ]
    return "\n\n".join(filter(None, parts))
