"""The sensitivity analyses on a pair's page. All are functions of its per-variant sums."""
