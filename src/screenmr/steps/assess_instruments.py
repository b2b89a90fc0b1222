"""Check each exposure's instruments, whatever the outcome."""

from pathlib import Path

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.requests import AssessInstruments
from screenmr.files import write_json
from screenmr.stats.ld_blocks import ld_blocks
from screenmr.store import Store
from screenmr.tiles.tile_data import load_exposure


def run(request: AssessInstruments, store: Store, out: Path) -> None:
    found = {}
    for exposure in request.exposures:
        checks = found[exposure.trait.name] = InstrumentChecks()
        if (genotypes := load_exposure(store, exposure, request.adjustment).genotypes) is not None:
            centred = genotypes - genotypes.mean(axis=0)
            checks.n_blocks = int(ld_blocks(centred.T @ centred, len(centred)).max()) + 1
            checks.correlated_variants = checks.n_blocks < genotypes.shape[1]
    write_json(out, found)
