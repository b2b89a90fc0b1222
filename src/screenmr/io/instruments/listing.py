"""The instrument files that a config names. Runs while planning: keep it light."""

from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import InstrumentSource
from screenmr.names import as_list, select


def instrument_files(settings: Config) -> list[tuple[str | None, str]]:
    """Return (exposure, path) for each file to read. The exposure is None where the file names its own."""
    instruments = settings.instruments
    if not isinstance(instruments, dict):
        return [(None, path) for path in as_list(instruments)]
    chosen, _ = select(settings.exposures, list(instruments))
    files = {
        name: one.file if isinstance(one, InstrumentSource) else one for name, one in instruments.items()
    }
    return [(name, path) for name in chosen for path in as_list(files[name])]


def instrument_inputs(settings: Config) -> list[str]:
    """Return every file on which the instruments depend."""
    sources = settings.instruments.values() if isinstance(settings.instruments, dict) else []
    chains = [one.chain for one in sources if isinstance(one, InstrumentSource) and one.chain]
    return [path for _, path in instrument_files(settings)] + chains
