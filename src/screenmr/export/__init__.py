"""The copy of a scan that may leave a secure environment."""
