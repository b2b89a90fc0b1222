"""Read one outcome's GWAS for the instruments' variants, or their proxies."""

import logging
from pathlib import Path

from screenmr.contracts.requests import ReadOutcomeGwas
from screenmr.files import write_json
from screenmr.io.findings import start_checksums
from screenmr.io.gwas.effects import gwas_effects
from screenmr.names import as_list
from screenmr.store import Store


def run(request: ReadOutcomeGwas, store: Store, out: Path) -> None:
    gwas = request.gwas
    logging.getLogger(__name__).info("Reading %s", ", ".join(gwas.paths))
    checksums = start_checksums([("outcome_gwas", path) for path in gwas.paths + as_list(gwas.options.chain)])
    effects = gwas_effects(gwas, request.instruments, request.samples, request.settings, store)
    effects.inputs = checksums()
    write_json(out, effects)
