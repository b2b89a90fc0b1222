"""Tests and intervals that are valid after the screen."""
