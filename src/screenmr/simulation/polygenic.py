"""An exposure with many variants, in LD or in relatives, and any number of outcomes measured beside it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

FREQUENCY = 0.3
GENOTYPE_SD = (2 * FREQUENCY * (1 - FREQUENCY)) ** 0.5


class People(NamedTuple):
    genotypes: np.ndarray  # (n, K) int8
    standardised: np.ndarray  # (n, K)
    rest: np.ndarray  # (n,) the exposure less its genetic part
    exposure: np.ndarray  # (n,) of variance 1
    families: np.ndarray | None


@dataclass(frozen=True, kw_only=True)
class Polygenic:
    """`k` variants explain a share of the exposure; the jth's part is proportional to j^-`decay`.

    Neighbours within a run of `block` variants have correlation `ld`. People come in sibships of
    `siblings`, who also share half the variance of everything that is not genetic.
    """

    n: int = 4_000
    k: int = 50
    explained: float = 0.15
    decay: float = 0.7
    block: int = 1
    ld: float = 0.0
    siblings: int = 1

    @cached_property
    def correlation(self) -> np.ndarray:
        j = np.arange(self.k)
        return self.ld ** np.abs(j - j[:, None]) * (j // self.block == j[:, None] // self.block)

    @cached_property
    def effects(self) -> np.ndarray:
        """(K,), on the exposure per SD of the genotype."""
        shape = np.arange(1, self.k + 1) ** (-self.decay / 2)
        return shape * np.sqrt(self.explained / (shape @ self.correlation @ shape))

    @property
    def se_screen(self) -> float:
        return self.n**-0.5

    @property
    def se_estimate(self) -> float:
        return (self.n * self.explained) ** -0.5

    def draw(self, rng: np.random.Generator) -> People:
        if self.siblings == 1:
            genotypes, families = self._haplotypes(rng, self.n).sum(axis=0, dtype=np.int8), None
        else:
            families = np.arange(self.n) // self.siblings
            genotypes = np.zeros((self.n, self.k), dtype=np.int8)
            for _ in range(2):
                first, second = self._haplotypes(rng, families[-1] + 1)[:, families]
                inherits = rng.integers(0, 2, (self.n, self.k), dtype=bool)
                genotypes += np.where(inherits[:, np.arange(self.k) // self.block], first, second)
        standardised = (genotypes - 2 * FREQUENCY) / GENOTYPE_SD
        rest = np.sqrt(1 - self.explained) * self.noise(rng, 1)[:, 0]
        return People(genotypes, standardised, rest, standardised @ self.effects + rest, families)

    def noise(self, rng: np.random.Generator, columns: int) -> np.ndarray:
        """(n, columns) of variance 1, each column contiguous."""
        own = rng.standard_normal((columns, self.n))
        if self.siblings > 1:
            own += rng.standard_normal(own.shape)[:, np.arange(self.n) // self.siblings]
            own *= 0.5**0.5
        return own.T

    def outcomes(
        self,
        rng: np.random.Generator,
        people: People,
        *,
        effect: np.ndarray,
        confounding: np.ndarray,
        direct: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, B) outcomes and their (B,) true slopes on the exposure.

        `effect` and `confounding` (B,) are parts of that slope. `direct` (B, K) bypass the exposure.
        """
        y, slope = self.noise(rng, len(effect)).T, effect + confounding
        y += np.c_[effect, confounding / (1 - self.explained)] @ np.array([people.exposure, people.rest])
        if direct is not None:
            y += direct @ people.standardised.T
            slope = slope + direct @ self.correlation @ self.effects
        return y.T, slope

    def pleiotropy(self, rng: np.random.Generator, outcomes: int, i2: float) -> np.ndarray:
        """(B, K) balanced direct effects, which give uncorrelated variants this I^2."""
        return rng.normal(0, self.se_screen * np.sqrt(i2 / (1 - i2)), (outcomes, self.k))

    def _haplotypes(self, rng: np.random.Generator, people: int) -> np.ndarray:
        alleles = rng.random((2, people, self.k), dtype=np.float32) < FREQUENCY
        for j in np.flatnonzero(np.arange(self.k) % self.block):
            alleles[..., j] = np.where(
                rng.random((2, people)) < self.ld, alleles[..., j - 1], alleles[..., j]
            )
        return alleles
