"""Phenome-wide Mendelian randomization with tests that stay valid after screening."""

__version__ = "0.1.0"
