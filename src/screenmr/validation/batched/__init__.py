"""The kernel's results for thousands of replications at once."""
