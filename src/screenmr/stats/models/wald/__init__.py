"""The linear and logistic models, which fit each pair by itself and test by Wald statistics."""
