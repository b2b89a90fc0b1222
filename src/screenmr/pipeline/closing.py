"""The few lines with which a run ends."""

from pathlib import Path

from screenmr.contracts.manifest import Manifest

_MOST_WARNINGS = 12


def closing_lines(manifest: Manifest, output: Path) -> list[str]:
    s, chosen = manifest.summary, "listed" if manifest.config.screen.pairs else "screened in"
    lines = [
        f"{s.estimated:,} of {s.pairs:,} pairs estimated, {s.selected:,} {chosen}, "
        f"{s.significant:,} significant (q <= {manifest.config.test.alpha:g}).",
        f"The ordinary test would call {s.naive_significant:,} significant; {s.losses}.",
    ]
    if truth := s.truth:
        lines.append(
            f"Known truth: of {truth.nulls_tested:,} tested pairs with no effect, the ordinary test calls "
            f"{truth.naive_false:,} and screenmr {truth.valid_false:,}. "
            f"screenmr finds {truth.valid_true:,} of {truth.causal_tested:,} real effects."
        )
    if s.coloc:
        lines.append(
            f"Colocalisation supports {s.coloc.shared:,} of the {s.significant:,}, speaks against "
            f"{s.coloc.distinct:,}, and leaves {s.significant - s.coloc.shared - s.coloc.distinct:,} open."
        )
    if s.replicated is not None:
        lines.append(f"{s.replicated:,} of the {s.tested:,} tested pairs replicate, with the same sign.")
    if s.controls:
        lines.append(f"Negative controls: {len(s.failed_controls):,} of {s.controls:,} tests failed.")
    flags = ", ".join(f"{flag} ({count:,})" for flag, count in s.flags.items())
    lines.append(f"Cautions on screened-in pairs: {flags or 'none'}.")
    if s.thinly_checked:
        lines.append(
            f"{s.thinly_checked:,} of the results lean on an external study with too few pairs to show "
            "a harmful mismatch: compare p_conditional."
        )
    lines += _suggestion(manifest)
    # A last line that only counted one warning would take the room of that warning.
    shown = manifest.warnings[: _MOST_WARNINGS + (len(manifest.warnings) == _MOST_WARNINGS + 1)]
    lines += [f"Warning: {text}" for text in shown]
    if more := len(manifest.warnings) - len(shown):
        lines.append(f"{more:,} more warnings are in {output / 'manifest.json'}.")
    lines += [f"WARNING: {text}" for text in manifest.alerts]
    if (output / "findings.xlsx").exists():
        lines.append(f"Findings: {output / 'findings.xlsx'}")
    lines.append(f"Tables: {output / 'pairs.tsv'}")
    if (output / "report" / "index.html").exists():
        lines.append(f"Report: {output / 'report' / 'index.html'}")
    return lines


def _suggestion(manifest: Manifest) -> list[str]:
    """Suggest the preset if it would switch on the remedy for a flag that was raised."""
    config = manifest.config
    unremedied = {
        "heterogeneity": config.test.pleiotropy == "none",
        "weak_instrument": not config.test.anderson_rubin,
        "ivw_bias": config.ivw == "classical",
        "few_cases": config.binary_model != "saddlepoint",
    }
    flags = [flag for flag in manifest.summary.flags if unremedied.get(flag)]
    if config.preset == "robust" or not flags:
        return []
    return [
        f"These p-values do not allow for {', '.join(flags)}. We recommend `preset: robust` in the config."
    ]
