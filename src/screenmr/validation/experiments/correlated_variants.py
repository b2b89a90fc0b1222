"""The report's sensitivity analyses when the variants are in LD. There is no screen: they allow for none."""

from collections import defaultdict

import numpy as np

from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.diagnostics.sensitivity.analysis import analyse_pairs
from screenmr.stats.diagnostics.sensitivity.regressions import ivw
from screenmr.stats.from_arrays import as_exposure, as_samples, fit_outcomes
from screenmr.stats.instrument_validity import Background, check_instruments
from screenmr.stats.normal import two_sided_p
from screenmr.validation import tally
from screenmr.validation.simulated_scan import EFFECT
from screenmr.validation.tally import Row

DESIGNS = {
    "independent": Polygenic(k=6, decay=0),
    "5 blocks of 4": Polygenic(k=20, decay=0, block=4, ld=0.75),
    "6 near copies": Polygenic(k=6, decay=0, block=6, ld=0.99),
}
METHODS = ("ivw_fixed", "ivw_random", "weighted_median")
_OUTCOMES = 10


def correlated(rng: np.random.Generator, replications: int) -> list[Row]:
    """`ivw_independent` takes the variants to be independent. A withheld figure rejects nothing."""
    rows = []
    for name, model in progress(list(DESIGNS.items()), "designs"):
        effects = np.repeat([0.0, EFFECT], [_OUTCOMES, _OUTCOMES // 2])
        z, flags = defaultdict(list), []
        for _ in range(replications // _OUTCOMES):
            people = model.draw(rng)
            y = model.outcomes(rng, people, effect=effects * model.se_estimate, confounding=0 * effects)[0]
            flags.append(
                check_instruments(Background(model.n), people.exposure, people.genotypes).correlated_variants
            )
            fit = fit_outcomes(as_samples(model.n), as_exposure(people.exposure, people.genotypes), y)
            assert fit.variants
            for i, found in enumerate(
                analyse_pairs(name, ["y"] * len(effects), fit.pairs, fit.variants, None)
            ):
                methods = found.methods
                for method in METHODS:
                    z[method].append((methods[method].estimate or 0) / (methods[method].se or np.nan))
                plain = ivw(fit.variants.effects().take(i))[0]
                z["ivw_independent"].append(plain.estimate / plain.se)
        for effect in (0.0, EFFECT):
            here = np.tile(effects == effect, len(flags))
            design, everyone = {"design": name, "effect": effect}, np.ones(here.sum(), dtype=bool)
            p_values = {method: two_sided_p(np.nan_to_num(values))[here] for method, values in z.items()}
            rows += tally.rejections(design, p_values, everyone, screened=False)
        for method in METHODS:
            withheld = np.isnan(z[method])
            rows.append(tally.count({"design": name}, "withholds", method, withheld, np.ones(len(withheld))))
        rows.append(
            tally.count(
                {"design": name}, "flags", "correlated_variants", np.array(flags), np.ones(len(flags))
            )
        )
    return rows
