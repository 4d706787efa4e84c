"""What does not grow with the scale: places, organisations, tags, and pools of names and texts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from .draw import Groups, Ints, Rng, concat, repeat, weighted
from .snb_schema import build
from .words import names, sentences

CONTINENTS, COUNTRIES, UNIVERSITIES, COMPANIES, TAGS = 6, 111, 6_380, 1_575, 16_080
# From the most populous country down: two have 199 cities each, ten have 40, and so on.
CITIES_BY_COUNTRY = np.repeat([199, 40, 10, 1], [2, 10, 50, 49])
NAMESAKES, FIRST_NAMES, LAST_NAMES = 222, 300, 250
LONG_TEXTS = 1_000
SHORT_TEXT_LENGTHS = [2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 5, 5, 6, 6, 7, 7]
BROWSERS = {"Firefox": 39, "Chrome": 29, "Internet Explorer": 23, "Safari": 6, "Opera": 3}
LANGUAGES = ["ar", "de", "es", "fr", "hi", "ja", "pt", "ru", "sw", "tr", "ur", "zh"]
POST_LANGUAGES = 3

# The top of the class tree, which queries name: (class, parent, subclasses below it, share of the
# tags, appeal of each tag). Most tags are about works, but the popular ones are about persons.
BRANCHES = [
    ("Thing", None, 0, 0.002, 10.0),
    ("Agent", "Thing", 5, 0.001, 10.0),
    ("Person", "Agent", 53, 0.315, 16.0),
    ("Work", "Thing", 6, 0.62, 1.0),
    ("Place", "Thing", 1, 0.001, 1.0),
    ("Country", "Place", 0, 0.061, 0.6),
]


class World:
    """Countries, cities, organisations and tags go by row number."""

    def __init__(self, rng: Rng) -> None:
        self.tables: dict[str, pa.Table] = {}
        # Two giants, and a long tail.
        self.population = np.append([30.0, 30.0], 32 / np.arange(3, COUNTRIES + 1) ** 0.85)
        city_country = repeat(CITIES_BY_COUNTRY)
        self.cities = Groups.of(city_country, COUNTRIES)
        self._add_places(rng, city_country)

        university_country = self._at_least_one_each(rng, self.population, UNIVERSITIES)
        company_country = self._at_least_one_each(rng, self.population**0.7, COMPANIES)
        self.universities = Groups.of(university_country, COUNTRIES)
        self.companies = Groups.of(company_country, COUNTRIES)
        campus = self.ids("Cities")[self.cities.pick(rng, university_country)]
        self._add("Companies", names(rng, COMPANIES, 2), placeId=company_country)
        self._add("Universities", names(rng, UNIVERSITIES, 4), COMPANIES, placeId=campus)

        self._tags_by_rank = self._add_tags(rng)
        self._zipf = 1.0 / (np.arange(TAGS) + 10.0)

        namesake_country = self._at_least_one_each(rng, self.population, NAMESAKES)
        self.residents = Groups.of(namesake_country, COUNTRIES)
        self.namesakes = _namesakes(rng, namesake_country)

        long_lengths = 74 + rng.exponential(24, LONG_TEXTS).astype(np.int64)
        self.long_texts = pa.array(sentences(rng, long_lengths.tolist()))
        self.short_texts = pa.array(sentences(rng, SHORT_TEXT_LENGTHS))
        self.post_languages = pa.array(LANGUAGES[:POST_LANGUAGES])

    def column(self, table: str, name: str) -> pa.Array:
        return self.tables[table][name].combine_chunks()

    def ids(self, table: str) -> Ints:
        return np.asarray(self.column(table, "id"))

    def tags(self, rng: Rng, country: Ints) -> Ints:
        """One Zipf-distributed tag per entry; a third follow their country's own ranking."""
        rank = weighted(rng, self._zipf, len(country))
        local = rng.random(len(country)) < 1 / 3
        return self._tags_by_rank[(rank + local * country * 37) % TAGS]

    def _add(self, table: str, titles: list[str], first_id: int = 0, **links: Any) -> None:
        url = concat("http://example.org/resource/", titles)
        ids = first_id + np.arange(len(titles))
        self.tables[table] = build(table, {"id": ids, "name": titles, "url": url, **links})

    def _add_places(self, rng: Rng, city_country: Ints) -> None:
        """Places share one range of ids, as do organisations."""
        first_continent = COUNTRIES + len(city_country)
        titles = names(rng, first_continent + CONTINENTS, syllables=4)
        continent = first_continent + rng.permutation(COUNTRIES) % CONTINENTS
        self._add("Countries", titles[:COUNTRIES], containerId=continent)
        self._add("Cities", titles[COUNTRIES:first_continent], COUNTRIES, containerId=city_country)
        self._add("Continents", titles[first_continent:], first_continent)

    def _add_tags(self, rng: Rng) -> Ints:
        """Returns the tags from the most popular down."""
        titles = [name for name, *_ in BRANCHES]
        parents = [titles.index(parent) if parent else None for _, parent, *_ in BRANCHES]
        tag_class, appeal = [], []
        shares = np.array([share for *_, share, _ in BRANCHES])
        for top, tags in enumerate(rng.multinomial(TAGS, shares)):
            _, _, subclasses, _, branch_appeal = BRANCHES[top]
            members = [top]
            for _ in range(subclasses):
                # Favouring early classes keeps the tree shallow.
                parents.append(members[int(rng.random() ** 4 * len(members))])
                members.append(len(parents) - 1)
            size = np.arange(1, len(members) + 1) ** -1.1
            tag_class += [members[member] for member in weighted(rng, size, tags)]
            appeal += [branch_appeal] * tags
        titles += names(rng, len(parents) - len(titles), syllables=5)
        order = rng.permutation(TAGS)
        self._add("TagClasses", titles, isSubclassOf=parents)
        self._add("Tags", names(rng, TAGS, 2, 4), tagClassId=np.array(tag_class)[order])
        return np.argsort(rng.exponential(1 / np.array(appeal)[order]))

    @staticmethod
    def _at_least_one_each(rng: Rng, weights: Any, count: int) -> Ints:
        """The country of each of `count` things."""
        return np.append(np.arange(COUNTRIES), weighted(rng, weights, count - COUNTRIES))


def _namesakes(rng: Rng, country: Ints) -> pa.Table:
    """The few rows from which all persons take their names and habits, so that names repeat."""
    count = len(country)
    first_name = weighted(rng, np.arange(1, FIRST_NAMES + 1) ** -0.4, count)
    browser = weighted(rng, np.array(list(BROWSERS.values())), count)
    spoken = [
        [LANGUAGES[(home + n) % len(LANGUAGES)] for n in range(1 + (rng.random() < 0.3))] + ["en"]
        for home in country
    ]
    return pa.table(
        {
            "firstName": pa.array(names(rng, FIRST_NAMES)).take(first_name),
            "lastName": pa.array(names(rng, LAST_NAMES)).take(rng.integers(LAST_NAMES, size=count)),
            "gender": np.where(first_name % 2, "female", "male"),
            "browserUsed": pa.array(list(BROWSERS)).take(browser),
            "language": spoken,
        }
    )
