"""The pages of one exposure's pairs."""

import polars as pl
from markupsafe import Markup
from msgspec import Struct

from screenmr.contracts.sensitivity_results import ExposureAnalyses, PairAnalysis
from screenmr.report import wording
from screenmr.report.cautions import cautions
from screenmr.report.finished_scan import Scan
from screenmr.report.forest_lines import Line, estimate_lines, group_lines, line_of
from screenmr.report.methods_facts import SensitivityCounts, methods_facts
from screenmr.report.outcome_gwas import shown_gwas
from screenmr.report.pair_row import Pair
from screenmr.report.region_plot import PlottedRegion, plotted_region
from screenmr.report.sensitivity_columns import EFFECT_METHODS, METHODS
from screenmr.report.sensitivity_tables import MethodRow
from screenmr.report.site import PAIR_ASSETS, templates
from screenmr.results.colocalised import ENOUGH_VARIANTS
from screenmr.stats.diagnostics.colocalisation import SHARED
from screenmr.stats.diagnostics.limits import WEAK_F
from screenmr.stats.normal import critical_value

_NUMBERS = ("beta_x", "se_x", "beta_y", "se_y", "loo_beta", "loo_se")


class Geometry(Struct):
    """The pair in the plane of the screen's statistic t and the MR statistic z.

    Under the null the cloud is centred on (mu, 0). mu is unknown: the decorrelated test takes it from the
    external study, and without one its maximum-likelihood value is t - rho z.
    """

    t: float
    z: float
    rho: float
    centre: float
    external: bool
    threshold: float


class PlottedVariants(Struct):
    """`numbers` holds float32 columns in turn, those of `_NUMBERS` and then the frequencies."""

    id: list[str]
    alleles: str
    numbers: bytes
    blocks: list[int] | None  # where any are correlated
    outliers: list[str]


class PageData(Struct, kw_only=True, rename="camel"):
    """What pair.js draws."""

    name: str
    ratio: bool
    null: float
    critical: float
    axis: str
    units: tuple[str | None, str | None]
    estimates: list[Line]
    answer: str
    checks: list[Line]
    egger_intercept: float | None
    geometry: Geometry | None  # None if no screen chose the pair
    groups: list[Line]
    region: PlottedRegion | None
    all: tuple[float | None, float | None]
    variants: PlottedVariants


class PairPages:
    """`effects` is the `effects_frame` of the block's pairs that will be rendered."""

    def __init__(self, scan: Scan, block: ExposureAnalyses, effects: pl.DataFrame) -> None:
        self.scan, self.critical = scan, critical_value(scan.alpha)
        self.ids = [variant.variant for variant in block.variants]
        self.alleles = [
            f"{one.effect_allele or '?'}/{one.other_allele or '?'}".replace(" ", "") for one in block.variants
        ]
        frequencies = pl.Series("eaf", [variant.eaf for variant in block.variants], pl.Float64)
        columns = [*(effects[name] for name in _NUMBERS), frequencies.gather(effects["used"])]
        values = pl.DataFrame(columns).to_numpy().astype("<f4")
        weak = (values[:, 0] / values[:, 1]) ** 2 < WEAK_F
        runs = effects["outcome"].rle().struct.unnest().with_columns(end=pl.col("len").cum_sum())
        self.numbers = {
            outcome: (int(weak[end - count : end].sum()), values[end - count : end].T.tobytes())
            for count, outcome, end in runs.select("len", "value", "end").iter_rows()
        }
        checks = scan.manifest.instruments.get(block.exposure)
        self.confounding = Markup(
            templates().get_template("confounding.html").render(scan=scan, checks=checks)
        )

    def render(
        self, pair: Pair, analysis: PairAnalysis, rows: list[MethodRow], *, standalone: bool = False
    ) -> str:
        """Return a pair's page, given its entry from the sensitivity step and that entry's rows."""
        scan, effects, methods = self.scan, analysis.effects, {row.method: row for row in rows}
        exposure, outcome = scan.traits[pair.exposure], scan.traits[pair.outcome]
        estimates = estimate_lines(scan, pair, self.critical)
        answer = estimates.get("valid") or estimates["ordinary"]
        raised, groups = cautions(scan, pair), group_lines(pair, pair.groups)
        screened, region = scan.screened and not pair.control, None
        if pair.coloc and pair.region is not None:
            region = plotted_region(pair.coloc, pair.region, (exposure.label, outcome.label))
        checks = {
            name: line_of(pair, name, METHODS[name], row.estimate, row.ci_low, row.ci_high, row.p)
            for name in EFFECT_METHODS
            if (row := methods[name]).estimate is not None
            and row.ci_low is not None
            and row.ci_high is not None
        }
        n_weak, numbers = self.numbers.get(pair.outcome, (0, b""))
        data = PageData(
            name=f"{exposure.name} on {outcome.name}",
            ratio=bool(pair.ratio),
            null=0 if pair.control else scan.gamma0,
            critical=self.critical,
            axis=wording.effect_axis(exposure, outcome, pair.ratio),
            units=(exposure.unit, f"log {pair.ratio}" if pair.ratio else outcome.unit),
            estimates=list(estimates.values()),
            answer=answer.kind,
            checks=list(checks.values()),
            egger_intercept=methods["egger_intercept"].estimate,
            geometry=self._geometry(pair) if screened else None,
            groups=[one.line for one in groups],
            region=region,
            all=analysis.whole,
            variants=PlottedVariants(
                id=[self.ids[k] for k in effects.used],
                alleles=" ".join([self.alleles[k] for k in effects.used]),
                numbers=numbers,
                blocks=effects.block if rows[0].n_blocks < len(effects.used) else None,
                outliers=analysis.outliers,
            ),
        )
        facts = None
        if standalone:
            counts = SensitivityCounts()
            counts.add(analysis, rows)
            facts = methods_facts(scan, counts)
        interval = (answer.beta, answer.low, answer.high)
        warnings = dict.fromkeys(scan.warnings_about(pair.exposure) + scan.warnings_about(pair.outcome))
        return (
            templates()
            .get_template("pair.html")
            .render(
                scan=scan,
                assets=PAIR_ASSETS,
                root=None if standalone else "../",
                facts=facts,
                pair=pair,
                analysis=analysis,
                exposure=exposure,
                outcome=outcome,
                sentence=wording.sentence(scan, pair, interval, [one.short for one in raised]),
                absolute_risk=wording.absolute_risk(exposure, outcome, pair, interval)
                if pair.answered
                else None,
                detectable=wording.detectable(scan, pair),
                not_significant=wording.why_not_significant(scan, pair),
                replication=wording.replication(pair),
                screened=screened,
                groups=groups,
                gwas=shown_gwas(scan, pair),
                shared=SHARED,
                enough_variants=ENOUGH_VARIANTS,
                cautions=raised,
                warnings=list(warnings),
                estimates=estimates,
                checks=checks,
                methods=methods,
                confounding=self.confounding,
                n_effects=len(effects.used),
                n_weak=n_weak,
                data=data,
            )
        )

    def _geometry(self, pair: Pair) -> Geometry:
        external, centre = (
            pair.test == "decorrelated" and pair.beta_ext is not None,
            pair.t - pair.rho * pair.z,
        )
        if external and pair.beta_ext is not None:
            centre = pair.t + (pair.beta_ext - pair.beta_xy) / pair.se_xy
        return Geometry(pair.t, pair.z, pair.rho, centre, external, self.scan.summary.screen_threshold)
