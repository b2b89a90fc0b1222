"""The report's sensitivity analyses when the variants are in LD. There is no screen: they allow for none."""

from collections import defaultdict

import numpy as np

from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.instrument_validity import Background, check_instruments
from screenmr.stats.normal import two_sided_p
from screenmr.stats.sensitivity import summary_mr
from screenmr.stats.sensitivity.median_mode import bootstrap_noise
from screenmr.stats.sensitivity.pair_methods import describe_pair
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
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
        noise, z, flags = bootstrap_noise(model.k, names=[name]), defaultdict(list), []
        for _ in range(replications // _OUTCOMES):
            people = model.draw(rng)
            y = model.outcomes(rng, people, effect=effects * model.se_estimate, confounding=0 * effects)[0]
            flags.append(
                check_instruments(Background(model.n), people.exposure, people.genotypes).correlated_variants
            )
            analysis = VariantAnalysis(people.exposure, genotypes=people.genotypes.astype(float))
            for found in analysis.analyse_batch(list(y.T)):
                methods = describe_pair("y", found, noise).methods
                for method in METHODS:
                    z[method].append((methods[method].estimate or 0) / (methods[method].se or np.nan))
                plain = summary_mr.ivw(found.effects)[0]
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
