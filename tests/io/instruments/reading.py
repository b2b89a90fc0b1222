"""Read files of instruments, without the genotypes."""

from screenmr.contracts.instrument_files import Genes
from screenmr.io.findings import Findings
from screenmr.io.instruments import gathering
from screenmr.io.instruments.instrument_formats import open_instruments
from screenmr.io.instruments.listing import Listing
from screenmr.store import Store
from tests.io.helpers import write


def read_instruments(config, findings):
    return gathering.read_instruments(config, findings, [], Store("work").scratch)


def read(cohort, content, *, apply="auto", **options):
    """Return the rows, the findings and the opened files. `options` are the file's own settings."""
    config = cohort.config(
        instruments={"x": {"file": write("gwas", content), **options}}, clump={"apply": apply}
    )
    findings, (group,) = Findings(), Listing(config, [], Genes()).groups
    return read_instruments(config, findings).rows, findings, open_instruments(group, config, Findings())
