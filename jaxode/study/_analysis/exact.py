"""Two-sided p-values by permutation, for small samples with ties, where the usual approximations fail."""

from collections.abc import Callable

import numpy as np
import scipy  # it loads its slow `stats` on first use

_RESAMPLES = 20_000  # every arrangement is tried if there are no more than this
_MAX_WORK = 2 * 10**8


def rank_sum(ours: np.ndarray, theirs: np.ndarray) -> float | None:
    """Exact, by counting the subsets with each sum of ranks. None if that would take seconds."""
    ours, theirs = sorted((ours, theirs), key=len)
    ranks = _doubled_ranks(np.concatenate([ours, theirs]))
    # The largest tie needs no counting: its members all add the same rank.
    commonest = np.bincount(ranks).argmax()
    others = ranks[ranks != commonest]
    most = min(len(ours), len(others))
    width = int(np.sort(others)[len(others) - most :].sum()) + 1
    if len(others) * most * width > _MAX_WORK:
        return None
    ways = np.zeros((most + 1, width))  # by the size of the subset, and its sum
    ways[0, 0] = 1
    for rank in others:
        ways[1:, rank:] += ways[:-1, : width - rank].copy()
    sizes = np.arange(most + 1)
    chance_of_size = scipy.stats.hypergeom.pmf(sizes, len(ranks), len(others), len(ours))
    chances = ways * (chance_of_size / ways.sum(axis=1))[:, None]
    sums = np.arange(width) + (len(ours) - sizes[:, None]) * commonest
    return _twice_the_tail(chances, sums, ranks[: len(ours)].sum())


def signed_rank(gains: np.ndarray) -> float:
    """Exact, over all ways to give the gains their signs. No gain is 0."""
    ranks = _doubled_ranks(np.abs(gains))
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    return _twice_the_tail(chances, np.arange(len(chances)), ranks[gains > 0].sum())


def welch(ours: np.ndarray, theirs: np.ndarray) -> float:
    def size_of_t(one: np.ndarray, other: np.ndarray, axis: int) -> np.ndarray:
        """Rises with |t|, and stays finite where both samples are constant."""
        gap = (one.mean(axis) - other.mean(axis)) ** 2
        noise = sum(own.var(axis, ddof=1) / own.shape[axis] for own in (one, other))
        return np.round(gap / np.maximum(gap + noise, np.finfo(float).tiny), 12)

    return _permuted([ours, theirs], size_of_t, "independent")


def friedman(ranks: np.ndarray) -> float:
    """Of a (problems, algorithms) array of ranks, shuffled within each problem."""

    def spread(*by_algorithm: np.ndarray, axis: int) -> np.ndarray:
        return np.sum([own.sum(axis) ** 2 for own in by_algorithm], axis=0)

    return _permuted(list(ranks.T), spread, "samples")


def _permuted(samples: list[np.ndarray], statistic: Callable[..., np.ndarray], kind: str) -> float:
    found = scipy.stats.permutation_test(
        samples,
        statistic,
        permutation_type=kind,
        vectorized=True,
        n_resamples=_RESAMPLES,
        batch=max(1, 2**20 // sum(map(len, samples))),
        alternative="greater",
        rng=np.random.default_rng(0),
    )
    return float(found.pvalue)


def _doubled_ranks(values: np.ndarray) -> np.ndarray:
    """Shared ranks end in a half, so twice them is whole."""
    return np.rint(2 * scipy.stats.rankdata(values)).astype(int)


def _twice_the_tail(chances: np.ndarray, sums: np.ndarray, observed: int) -> float:
    tail = min(chances[sums <= observed].sum(), chances[sums >= observed].sum())
    return min(1.0, float(f"{2 * tail:.12g}"))  # or a p of exactly alpha could fall a bit short of it
