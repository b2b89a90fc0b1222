"""How many outcomes the linear and logistic models hold at once, on which a job's memory depends."""

# Outcomes times people in a batch; and outcomes times covariates squared, of which it holds several arrays.
_BATCH_CELLS, _COVARIATE_CELLS = 2**26, 2**22


def batch_size(n: int, covariates: int = 0) -> int:
    """Return how many outcomes of `n` people to hold at once."""
    most = min(max(_BATCH_CELLS // max(n, 1), 32), 512)
    return min(most, max(_COVARIATE_CELLS // (covariates + 1) ** 2, 1))
