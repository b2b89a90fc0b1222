"""Diagnosis records, phecode maps and follow-up, to binary and time-to-event outcomes."""
