"""The airport codes in the names of sites: `ams`, `fra-2`, `us-mia`, `nlams1`, `edge01.lhr`, `qsyd2`."""

import re
from collections import defaultdict
from functools import lru_cache

from catchmond.topology.places import airport

# Nearly half of all three-letter words are airport codes, so a few such names prove no convention.
_FEWEST_CODES, _LEAST_PART_CODES = 3, 0.75
_LETTERS = re.compile(r"[a-z]+", re.ASCII)
NETWORK_WORDS = frozenset({
    "any", "app", "bgp", "cdn", "com", "dev", "dns", "gov", "int", "isp", "ixp", "lab", "net", "new",
    "old", "one", "ops", "org", "pop", "pri", "res", "rtr", "sec", "srv", "two", "vps", "web", "www",
})  # fmt: skip
"""Airport codes, some of them, that mean something else in a network."""


@lru_cache(maxsize=32)
def codes_of(names: tuple[str, ...]) -> dict[str, str]:
    """The code in each name that has one. Of several, the one that the fewest other names share."""
    words = {name: _LETTERS.findall(name.lower()) for name in names}
    behind: dict[str, set[str]] = defaultdict(set)
    for word in {word for some in words.values() for word in some}:
        if len(word) == 4 and airport(word[1:].upper()):
            behind[word[0]].add(word)
    # A letter before the code counts only if several names have it, or `home` would be in Nome.
    marked = {word for some in behind.values() if len(some) >= _FEWEST_CODES for word in some}
    found = {name: [code for word in some if (code := _code(word, marked))] for name, some in words.items()}
    uses: dict[str, int] = defaultdict(int)
    for some in found.values():
        for code in set(some):
            uses[code] += 1
    return {name: min(some, key=uses.__getitem__) for name, some in found.items() if some}


def convention(names: tuple[str, ...], placed: frozenset[str] = frozenset()) -> dict[str, str]:
    """As `codes_of`, but empty unless the operator names its sites after airports, those `placed` aside."""
    if len(names) < _FEWEST_CODES:
        return {}
    codes = codes_of(names)
    judged = sum(name in codes or name not in placed for name in names)
    usual = len(set(codes.values())) >= _FEWEST_CODES and len(codes) >= _LEAST_PART_CODES * judged
    return codes if usual else {}


def _code(word: str, marked: set[str]) -> str | None:
    code = word[-3:].upper()
    if not 3 <= len(word) <= 5 or word in NETWORK_WORDS or not (place := airport(code)):
        return None
    country = word[:-3].upper().replace("UK", "GB")
    return code if len(word) == 3 or word in marked or country == place.country else None
