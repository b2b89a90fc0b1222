"""The paper's structural model: X = sum(alpha G) + U + e1 and Y = gamma X + lambda U + e2."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from screenmr.stats.theory import Limit, structural_limit

Errors = Literal["gaussian", "skewed", "heavy"]

# Skewed errors are centred exponentials. Heavy-tailed ones are Student's t on 9 degrees of freedom, the
# fewest for which the estimate of omega11, a fourth moment, has a variance.
T_DEGREES = 9
EXCESS_KURTOSIS = {"gaussian": 0.0, "skewed": 6.0, "heavy": 6 / (T_DEGREES - 4)}


class Sample(NamedTuple):
    genotypes: np.ndarray  # (n, K)
    exposure: np.ndarray  # (n,)
    outcome: np.ndarray  # (n,)


@dataclass(frozen=True, kw_only=True)
class StructuralModel:
    """`k` independent variants of effect `alpha`: Bin(2, frequency), or Rademacher if that is None.

    `confounding` is the paper's lambda. `errors` is the law of U, e1 and e2.
    """

    k: int = 1
    alpha: float = 1.0
    frequency: float | None = None
    gamma: float = 0.0
    confounding: float = 0.0
    var_u: float = 1.0
    var_e1: float = 1.0
    var_e2: float = 1.0
    errors: Errors = "gaussian"

    def __post_init__(self) -> None:
        if self.errors not in EXCESS_KURTOSIS:
            raise ValueError(f"errors must be one of {', '.join(EXCESS_KURTOSIS)}, not {self.errors!r}")
        if self.frequency is not None and not 0 < self.frequency < 1:
            raise ValueError(f"frequency must lie between 0 and 1, not {self.frequency}")
        if self.k < 1 or min(self.var_u, self.var_e1, self.var_e2) < 0:
            raise ValueError("k must be at least 1, and no variance negative")

    @property
    def var_g(self) -> float:
        return 1.0 if self.frequency is None else 2 * self.frequency * (1 - self.frequency)

    def with_strength(self, *, f: float, n: int) -> "StructuralModel":
        """The model whose single variant has this expected F, 1 + n alpha^2 Var(G) / Var(X | G)."""
        return replace(self, alpha=np.sqrt((f - 1) * (self.var_u + self.var_e1) / (n * self.var_g)))

    def limit(self) -> Limit:
        """The population slope and Omega, for the Wald ratio (k = 1) or IVW."""
        return structural_limit(
            alpha=np.full(self.k, self.alpha),
            var_g=self.var_g,
            gamma=self.gamma,
            confounding=self.confounding,
            var_u=self.var_u,
            var_e1=self.var_e1,
            var_e2=self.var_e2,
            kurtosis_g=-2.0 if self.frequency is None else 1 / self.var_g - 3,
            kurtosis_u=EXCESS_KURTOSIS[self.errors],
            kurtosis_e1=EXCESS_KURTOSIS[self.errors],
        )

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """One sample of n people."""
        genotypes, sources = self.draw_sources(rng, n)
        x, y = self.loadings()
        return Sample(genotypes.T.astype(float), x @ sources, y @ sources)

    def draw_sources(self, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Genotypes (k, n), and the sources (4, n): their sum, then U, e1 and e2 with unit variance.

        They depend on `k`, `frequency` and `errors` alone, so models that differ otherwise can share them.
        """
        if self.frequency is None:
            genotypes = 2 * _coins(rng, (self.k, n), 0.5) - 1
        else:
            genotypes = _coins(rng, (2, self.k, n), self.frequency).sum(axis=0, dtype=np.int8)
        sources = np.empty((4, n))
        sources[0] = genotypes.sum(axis=0, dtype=np.int32)
        if self.errors == "gaussian":
            rng.standard_normal(out=sources[1:])
        elif self.errors == "skewed":
            sources[1:] = rng.standard_exponential((3, n)) - 1
        else:
            sources[1:] = rng.standard_t(T_DEGREES, (3, n)) * np.sqrt(1 - 2 / T_DEGREES)
        return genotypes, sources

    def loadings(self) -> tuple[np.ndarray, np.ndarray]:
        """X and Y as (4,) combinations of the sources."""
        sd_u, sd_e1, sd_e2 = np.sqrt([self.var_u, self.var_e1, self.var_e2])
        x = np.array([self.alpha, sd_u, sd_e1, 0])
        return x, self.gamma * x + np.array([0, self.confounding * sd_u, 0, sd_e2])


def _coins(rng: np.random.Generator, shape: tuple[int, ...], p: float) -> np.ndarray:
    if p == 0.5:
        # A fair coin needs one random bit, not 32.
        size = int(np.prod(shape))
        bits = np.unpackbits(np.frombuffer(rng.bytes(-(-size // 8)), np.uint8), count=size)
        return bits.view(np.int8).reshape(shape)
    return (rng.random(shape, dtype=np.float32) < p).view(np.int8)
