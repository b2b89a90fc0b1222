import numpy as np
import pytest

from screenmr.contracts.fitting import Adjustment, Exposure, Instrumented, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.requests import AssessInstruments
from screenmr.files import read_json
from screenmr.simulation.populations import two_groups
from screenmr.steps import assess_instruments
from screenmr.store import Store
from screenmr.trait_store import put_values

N, K = 3_000, 20


def held(store, genotypes, *, weighted=True):
    blank = dict.fromkeys(("pos", "effect_allele", "other_allele", "se"))
    variants = [
        Variant(variant=f"v{j}", chrom=str(j + 1), weight=1.0 if weighted else None, eaf=0.3, **blank)
        for j in range(K)
    ]
    return Instruments(
        n_variants=K,
        has_weights=weighted,
        variants=store.put(variants),
        genotypes=store.put_array(genotypes.T),
        score=store.put_array(genotypes.sum(axis=1, dtype=float)) if weighted else None,
    )


def summed(store, genotypes, *, parts):
    score = store.put_array(genotypes.sum(axis=1, dtype=float))
    more = {"parts": store.put_array(genotypes.T + 1e4), "part_chromosomes": tuple(map(str, range(1, K + 1)))}
    return Instruments(
        n_variants=5_000,
        has_weights=True,
        variants=store.put([]),
        genotypes=None,
        score=score,
        **more if parts else {},
    )


@pytest.mark.parametrize("adjusted", [False, True])
def test_every_kind_of_instrument_is_checked(tmp_path, adjusted):
    rng, store = np.random.default_rng(1), Store(tmp_path / "work").create()
    (mixed, group), (even, _) = (two_groups(rng, N, np.full(K, difference)) for difference in (0.15, 0))
    values = put_values(store, mixed.sum(axis=1) + rng.normal(size=N), binary=False)

    def exposure(name, instruments, estimator="score", **more):
        return Exposure(
            trait=StoredTrait(name, values, False), instruments=instruments, estimator=estimator, **more
        )

    other = Instrumented(trait=StoredTrait("other", values, False), instruments=held(store, mixed))
    covariates = store.put_array(group[:, None].astype(float) if adjusted else np.empty((N, 0)))
    request = AssessInstruments(
        adjustment=Adjustment(
            covariates=covariates, clusters=store.put_array(np.arange(N) // 2), min_n=1, min_cases=1
        ),
        covariate_names=["group"] * adjusted,
        exposures=[
            exposure("calls", held(store, mixed)),
            exposure("dosages", held(store, mixed.astype(np.float32))),
            exposure("ivw", held(store, mixed, weighted=False), "ivw"),
            exposure("parts", summed(store, mixed, parts=True)),
            exposure("multivariable", held(store, even), adjust_for=(other,)),
            exposure("even", held(store, even)),
            exposure("whole", summed(store, mixed, parts=False)),
        ],
    )
    assess_instruments.run(request, store, tmp_path / "out.json")
    found = read_json(tmp_path / "out.json", dict[str, InstrumentChecks])

    flagged = [name for name, checks in found.items() if checks.population_structure]
    assert flagged == ([] if adjusted else ["calls", "dosages", "ivw", "parts", "multivariable"])
    assert found["whole"].structure_test is None
    assert found["parts"].n_blocks is None
    assert found["parts"].structure_r == pytest.approx(found["calls"].structure_r, abs=1e-5)
    r = np.corrcoef(group, mixed.sum(axis=1))[0, 1]
    for name in ("calls", "dosages", "parts", "whole"):
        assert [(one.covariate, one.r) for one in found[name].balance] == [
            ("group", pytest.approx(r, 1e-4))
        ] * adjusted
