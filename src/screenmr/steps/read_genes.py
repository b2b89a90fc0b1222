"""Read where the genes of `cis.genes` lie."""

from pathlib import Path

from msgspec.structs import replace

from screenmr.contracts.requests import ReadGenes
from screenmr.files import write_json
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.instruments.genes import read_genes
from screenmr.io.sources import gene_files
from screenmr.store import Store


def run(request: ReadGenes, store: Store, out: Path) -> None:
    checksums = start_checksums(gene_files(request.settings))
    write_json(out, replace(read_genes(request.settings, Findings()), inputs=checksums()))
