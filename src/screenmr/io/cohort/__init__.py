"""People, their traits and their covariates."""
