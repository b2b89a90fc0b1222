"""Memory and time to request for a job, from the size of its inputs. Each retry doubles both."""

import math
from collections.abc import Mapping
from typing import Any

_MB = 2**20


def memory_mb(request: Mapping[str, Any], attempt: int) -> int:
    return math.ceil(_cost(request)[0] / _MB) * 2 ** (attempt - 1)


def runtime_minutes(request: Mapping[str, Any], attempt: int) -> int:
    # A shared node and a network disk can be several times slower than the machine that was measured.
    return (2 + math.ceil(4 * _cost(request)[1] / 60)) * 2 ** (attempt - 1)


def _cost(request: Mapping[str, Any]) -> tuple[float, float]:
    """Return the expected peak bytes and seconds."""
    step, size = request["step"], request.get("size", {})
    files = request.get("files", {})
    text = sum(s[0] * (5 if path.endswith((".gz", ".bgz", ".parquet")) else 1) for path, s in files.items())
    n, pairs = size.get("samples", 0), size.get("pairs", 0)
    if step == "ingest_phenotypes":
        return 1000 * _MB + min(4 * text, 2500 * _MB), text / 30e6
    if step == "ingest_genotypes":
        index = sum(s[0] for path, s in files.items() if path.endswith((".bim", ".pvar")))
        return 1000 * _MB + 3000 * n + min(6 * index, 2000 * _MB), text / 200e6 + n / 5000
    if step in ("screen_pairs", "estimate_pairs", "assess_sensitivity"):
        width = size["covariates"] + size["variants"] + 3
        per_pair = 1e-9 * n * (10 + width * (1 + size["covariates"] / 25))
        per_fit = 1e-9 * n * (80 + size["covariates"] ** 2 / 3)
        seconds = pairs * per_pair + size["logistic_pairs"] * (2 + size["variants"]) * per_fit
        batch = min(pairs * n, max(2**24, 32 * n))
        return 400 * _MB + 48 * n * width + 48 * batch, seconds * (10 if step == "assess_sensitivity" else 1)
    return 600 * _MB + 3000 * pairs + 6 * text, pairs / 3e4 + size.get("pages", 0) / 100
