"""The results as Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

from .races import ENGINES, Query, Race, figure, geometric_mean, groups

RUNS = ("warm", "cold")
TIME_COLUMNS = [f"{column} {run}" for run in RUNS for column in (*ENGINES.values(), "Ratio")]
# Its times are mostly the round trip, which the embedded peers do not make.
ROUND_TRIP_GROUP = "short"


def table(labels: Sequence[str], numbers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] * len(labels) + ["--:"] * len(numbers)
    lines = [[*labels, *numbers], rule, *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def ratio_cell(ratio: float | None) -> str:
    if ratio is None:
        return "-"
    return f"**{figure(ratio)}**" if ratio > 1 else figure(ratio)


def scaled(value: float | None, factor: float) -> str:
    return figure(value * factor) if value else "-"


def setting(races: Sequence[Race]) -> str:
    lines = []
    for race in races:
        machine = race.machine
        data = f" at scale {race.scale:g}, seed {race.seed}" if race.scale else ""
        peers = (f"{ENGINES[n]} {v}" for n, v in machine["versions"].items() if n in race.engines)
        lines.append(
            f"- `{race.workload}`{data}: {machine['cores']} cores of {machine['processor']}, "
            f"{machine['memory_bytes'] / 2**30:.0f} GiB; {', '.join(peers)}. "
            f"Quiver's floor is {scaled(race.floor_seconds, 1000)} ms."
        )
    return "\n".join(lines)


def mean_row(label: str, queries: Sequence[Query]) -> list[str]:
    def coverage(values: list[float | None]) -> str:
        known = sum(map(bool, values))
        return f" ({known})" if 0 < known < len(values) else ""

    wins = sum(ratio < 1 for query in queries if (ratio := query.ratio("warm")))
    row = [label, f"{wins} of {len(queries)}"]
    for run in RUNS:
        for engine in ENGINES:
            times = [query.seconds(engine, run) for query in queries]
            row.append(scaled(geometric_mean(times), 1000) + coverage(times))
        ratios = [query.ratio(run) for query in queries]
        row.append(ratio_cell(geometric_mean(ratios)) + coverage(ratios))
    return row


def by_group(races: Sequence[Race]) -> str:
    everything = [query for race in races for query in race.queries]
    longer = [query for query in everything if query.group != ROUND_TRIP_GROUP]
    rows = [mean_row(f"`{group}`", queries) for group, queries in groups(races).items()]
    rows += [mean_row(f"All but `{ROUND_TRIP_GROUP}`", longer), mean_row("All", everything)]
    return table(["Group"], ["Warm wins", *TIME_COLUMNS], rows)


def losses(races: Sequence[Race]) -> str:
    queries = [query for race in races for query in race.queries]
    ratios = sorted(((query.ratio("warm") or 0, query.name) for query in queries), reverse=True)
    slower = [f"`{name}` ({figure(ratio)})" for ratio, name in ratios if ratio > 1]
    failed = [f"`{q.name}` ({q.status('quiver')})" for q in queries if q.status("quiver") != "ok"]
    sentences = []
    if slower:
        sentences.append(f"Warm, a peer is faster on {len(slower)}: {', '.join(slower)}.")
    if failed:
        sentences.append(f"Quiver has no time, and the ratios leave out: {', '.join(failed)}.")
    return "\n\n".join(sentences)


def load_and_memory(races: Sequence[Race]) -> str:
    rows = []
    for race in races:
        common = [q for q in race.queries if all(q.seconds(name, "cold") for name in race.engines)]
        for name, engine in race.engines.items():
            load = engine["load_seconds"]
            first_runs = sum(query.seconds(name, "cold") or 0 for query in common)
            seconds = [scaled(s, 1) for s in (load, first_runs, load and load + first_runs)]
            memory = scaled(engine["peak_rss_bytes"], 2**-20)
            rows.append([f"`{race.workload}`", ENGINES[name], str(len(common)), *seconds, memory])
    numbers = ["Queries", "Load (s)", "First runs (s)", "Both (s)", "Peak memory (MiB)"]
    return table(["Workload", "Engine"], numbers, rows)


def time_cell(query: Query, engine: str, run: str) -> str:
    seconds = query.seconds(engine, run)
    if seconds is None:
        return query.status(engine)
    cut_short = run == "warm" and query.outcomes[engine]["detail"]
    return scaled(seconds, 1000) + ("†" if cut_short else "")


def by_query(queries: Sequence[Query]) -> str:
    rows = []
    for query in queries:
        row = [f"`{query.name}`", query.title]
        for run in RUNS:
            row += [time_cell(query, engine, run) for engine in ENGINES]
            row.append(ratio_cell(query.ratio(run)))
        rows.append(row)
    return table(["Query", "Question"], TIME_COLUMNS, rows)


def race_section(races: Sequence[Race], chart_name: str) -> str:
    parts = [
        setting(races),
        "Times are in milliseconds. A ratio is Quiver's time over the faster peer's; **bold** is a "
        "loss. A group's figures are\ngeometric means, with the number of queries in brackets "
        "where some have no time.",
        by_group(races),
        losses(races),
        f"![Quiver's time over the faster peer's, for each query]({chart_name})",
        "### Load and memory",
        "First runs are summed over the queries that every engine answered.",
        load_and_memory(races),
        "### Each query",
        "`absent`: the engine has no form of the query. †: far behind, so timed once, on the first "
        "parameters.",
    ]
    for group, queries in groups(races).items():
        parts += [f"#### `{group}`", by_query(queries)]
    return "\n\n".join(filter(None, parts))


def micro_section(results: Sequence[dict[str, Any]]) -> str:
    rows = []
    for result in results:
        name, status = f"`{result['name']}`", result["status"]
        verdict = status if status == "met" else f"**{status}**"
        if unit := result.get("unit"):
            numbers = f"{figure(result['value'])} {unit}", f"{result['target']:g} {unit}"
            rows.append([name, result["detail"], *numbers, verdict])
        else:
            rows.append([name, "", "-", "-", verdict])
    return table(["Benchmark", "Detail"], ["Figure", "At most", "Target"], rows)
