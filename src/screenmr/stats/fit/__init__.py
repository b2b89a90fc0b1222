"""Holds `kernel`, the module under which `fit_pairs` is documented."""
