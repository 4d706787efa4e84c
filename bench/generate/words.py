"""Made-up names and sentences."""

from __future__ import annotations

import numpy as np

from .draw import Rng, weighted

SYLLABLES = [start + end for start in "bdfghklmnprstvz" for end in ("a", "e", "i", "o", "u", "an")]
VOCABULARY = 4_000


def names(rng: Rng, count: int, words: int = 1, syllables: int = 3) -> list[str]:
    """Distinct names, such as `Kalomi_Tesan`, whose words average `syllables` syllables."""
    found: dict[str, None] = {}
    while len(found) < count:
        lengths = rng.integers(syllables - 1, syllables + 2, words)
        parts = (
            "".join(SYLLABLES[s] for s in rng.integers(len(SYLLABLES), size=n)) for n in lengths
        )
        found["_".join(parts).title()] = None
    return list(found)


def sentences(rng: Rng, lengths: list[int]) -> list[str]:
    """One text of each length. Words follow Zipf's law, so that they compress like prose."""
    vocabulary = [word.lower() for word in names(rng, VOCABULARY, syllables=2)]
    frequency = 1 / np.arange(1, VOCABULARY + 1)
    return [
        " ".join(vocabulary[word] for word in weighted(rng, frequency, length))[:length]
        for length in lengths
    ]
