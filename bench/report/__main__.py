"""Write the results of bench/run between the markers of a page, and the chart beside it."""

import argparse
import json
import sys
from pathlib import Path

from bench.folders import PROJECT

from .chart import chart
from .races import Race, groups
from .tables import micro_section, race_section
from .variations import variations_section


def replace_section(page: str, name: str, body: str) -> str:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"the page has no {begin} followed by {end}")
    return f"{before}{begin}\n\n{body}\n\n{end}{after}"


def races_in(results: Path) -> list[Race]:
    paths = (results / f"{workload}.json" for workload in ("snb", "shapes"))
    return [Race.read(path) for path in paths if path.exists()]


def write(results: Path, beside: list[Path], page_path: Path) -> None:
    """A section whose results are absent stays as it is."""
    races, others = races_in(results), [races_in(folder) for folder in beside]
    if beside and not all([races, *others]):
        raise ValueError("with --beside, every folder must have the results of a race")
    micro_path, chart_path = results / "micro.json", page_path.with_suffix(".svg")
    written = [path for name in ("cores", "cluster") if (path := results / f"{name}.md").exists()]
    if not (races or micro_path.exists() or written):
        raise ValueError(f"{results} has no results of bench/run")
    page = page_path.read_text(encoding="utf-8")
    if micro_path.exists():
        page = replace_section(page, "micro", micro_section(json.loads(micro_path.read_text())))
    for path in written:
        page = replace_section(page, path.stem, path.read_text())
    if races:
        page = replace_section(page, "race", race_section(races, chart_path.name))
        chart_path.write_text(chart(groups(races)), encoding="utf-8")
    if others:
        page = replace_section(page, "variations", variations_section(races, others))
    page_path.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m bench.report", description=__doc__)
    parser.add_argument("results", type=Path, metavar="DIR", help="where bench/run wrote its JSON")
    parser.add_argument(
        "--beside",
        type=Path,
        nargs="+",
        default=[],
        metavar="DIR",
        help="other seeds or scales",
    )
    parser.add_argument("--page", type=Path, default=PROJECT / "docs" / "benchmarks.md")
    args = parser.parse_args()
    try:
        write(args.results, args.beside, args.page)
    except (OSError, ValueError) as error:
        sys.exit(f"report: {error}")


if __name__ == "__main__":
    main()
