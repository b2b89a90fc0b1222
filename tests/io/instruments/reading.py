"""Read one file of instruments, without the genotypes."""

from screenmr.io.findings import Findings
from screenmr.io.instruments.instrument_rows import read_instruments
from tests.io.helpers import write


def read(cohort, content, *, apply="auto", **options):
    """Return the rows, the findings and the opened files. `options` are the file's own settings."""
    config = cohort.config(
        instruments={"x": {"file": write("gwas", content), **options}}, clump={"apply": apply}
    )
    findings = Findings()
    rows, _, files = read_instruments(config, findings)
    return rows, findings, files
