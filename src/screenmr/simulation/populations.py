"""Genotypes of people who are not one randomly mating population. A variant is on its own chromosome."""

import numpy as np

from screenmr.simulation.polygenic import FREQUENCY, GENOTYPE_SD


def two_groups(rng: np.random.Generator, n: int, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (n, K) genotypes of two equal groups whose frequencies have these differences, and the group."""
    group = np.arange(n) % 2
    frequencies = (FREQUENCY + np.outer([-0.5, 0.5], differences)).astype(np.float32)[group]
    return (rng.random((2, *frequencies.shape), dtype=np.float32) < frequencies).sum(
        axis=0, dtype=np.int8
    ), group


def assorted(
    rng: np.random.Generator, n: int, k: int, *, spouses: float, explained: float, generations: int = 6
) -> tuple[np.ndarray, np.ndarray]:
    """Return (n, K) genotypes and the sibship, after generations of mating on a trait. n is even.

    The trait has correlation `spouses` between mates, and the sum of the variants explains a share of it.
    """
    genotypes, family = two_groups(rng, n, np.zeros(k))[0], np.arange(n) // 2
    for _ in range(generations):
        trait = genotypes.sum(axis=1) * np.sqrt(explained / k) / GENOTYPE_SD
        trait += np.sqrt(1 - explained) * rng.standard_normal(n)
        # Each sex is ranked on a noisy view of the trait, whose reliability is the mates' correlation.
        seen = np.sqrt(spouses) * trait / trait.std() + np.sqrt(1 - spouses) * rng.standard_normal(n)
        parents = [sex[np.argsort(seen[sex])][family] for sex in rng.permutation(n).reshape(2, -1)]
        father, mother = ((genotypes[rows] + rng.integers(0, 2, (n, k), dtype=bool)) >> 1 for rows in parents)
        genotypes = father + mother
    return genotypes, family
