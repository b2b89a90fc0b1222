"""The few lines with which a run ends."""

from pathlib import Path

from screenmr.contracts.manifest import Manifest

_MOST_WARNINGS = 5


def closing_lines(manifest: Manifest, output: Path) -> list[str]:
    s = manifest.summary
    lines = [
        f"{s.estimated:,} of {s.pairs:,} pairs estimated, {s.selected:,} screened in, "
        f"{s.significant:,} significant (q <= {manifest.config.test.alpha:g}).",
        f"The ordinary test would call {s.naive_significant:,} significant; "
        f"{s.naive_not_surviving:,} of those do not survive.",
    ]
    if truth := s.truth:
        lines.append(
            f"Known truth: of {truth.nulls_tested:,} tested pairs with no effect, the ordinary test calls "
            f"{truth.naive_false:,} and screenmr {truth.valid_false:,}. "
            f"screenmr finds {truth.valid_true:,} of {truth.causal_tested:,} real effects."
        )
    flags = ", ".join(f"{flag} ({count:,})" for flag, count in s.flags.items())
    lines.append(f"Cautions on screened-in pairs: {flags or 'none'}.")
    warnings = manifest.warnings
    lines += [f"Warning: {text}" for text in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"{len(warnings) - _MOST_WARNINGS:,} more warnings are in {output / 'manifest.json'}.")
    lines += [f"WARNING: {text}" for text in manifest.alerts]
    lines.append(f"Tables: {output / 'pairs.tsv'}")
    if (output / "report" / "index.html").exists():
        lines.append(f"Report: {output / 'report' / 'index.html'}")
    return lines
