"""The features, the pairs that the manual says are refused, and cases that cover the rest."""

import random
import re
from functools import cache
from itertools import combinations, product
from math import prod
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"
#: A case has one feature of each kind. The first is the plain one.
KINDS = {
    "element": ("dipole", "monopole", "patch", "joined", "nec", "pixels", "measured"),
    "array": ("linear", "infinite"),
    "ground": ("none", "pec", "substrate", "real", "mininec"),
    "dielectric": ("no-dielectric", "dielectric"),
    "method": ("auto", "reduced", "lattice", "planar"),
    "network": ("no-network", "parts", "file"),
    "precision": ("double", "single"),
    "drive": ("voltage", "wave", "plane-wave"),
    "command": ("solve", "optimize", "sensitivity", "converge", "modes"),
}
_SLOW = {"dielectric", "joined", "infinite", "substrate", "real", "optimize", "sensitivity"}
KIND_OF = {feature: kind for kind, features in KINDS.items() for feature in features}


def pairs_in(features):
    return set(combinations(sorted(features, key=list(KIND_OF).index), 2))


def _refused():
    """The first two columns of the page's table name features in backquotes."""
    rows = re.findall(r"(?m)^\|([^|]*)\|([^|]*)\|", PAGE.read_text("utf-8"))
    columns = ([re.findall(r"`(.*?)`", cell) for cell in row] for row in rows)
    return {pair for row in columns for two in product(*row) for pair in pairs_in(two)}


REFUSED = _refused()
ALLOWED = {(a, b) for a, b in pairs_in(KIND_OF) if KIND_OF[a] != KIND_OF[b]} - REFUSED


def covered_by(case):
    """Modes come from the full matrix, so their cases say little of the method."""
    unused = set(KINDS["method"]) if "modes" in case else set()
    return {pair for pair in pairs_in(case) if "modes" in pair or unused.isdisjoint(pair)}


def completed(pair, order):
    """A case with this pair and no other that is refused. `order` ranks the features of a kind."""

    def extended(case, kinds):
        if not kinds:
            return tuple(sorted(case, key=list(KIND_OF).index))
        fits = (f for f in order(case, kinds[0]) if pairs_in([*case, f]) & REFUSED <= {pair})
        return next(filter(None, (extended([*case, f], kinds[1:]) for f in fits)), None)

    return extended(list(pair), [kind for kind in KINDS if kind not in map(KIND_OF.get, pair)])


def plainest(pair):
    return completed(pair, lambda _, kind: KINDS[kind])


@cache
def covering_set(seed=7, tries=20):
    """Greedily: each case is the best of a few, which are built round a pair that is missing."""
    generator, missing, cases = random.Random(seed), set(ALLOWED), []
    # The pairs of large kinds decide how many cases it takes, so they count for more.
    weights = {pair: prod(len(KINDS[KIND_OF[each]]) for each in pair) ** 2 for pair in ALLOWED}

    def gain(case):
        return sum(weights[pair] for pair in covered_by(case) & missing)

    def order(case, kind):
        def rank(feature):
            return gain([*case, feature]), feature not in _SLOW, generator.random()

        return sorted(KINDS[kind], key=rank, reverse=True)

    while missing:
        starts = generator.choices(sorted(missing), k=tries)
        cases.append(max((completed(pair, order) for pair in starts), key=gain))
        missing -= covered_by(cases[-1])
    return cases
