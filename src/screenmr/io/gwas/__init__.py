"""The GWAS of an outcome: read like a file of instruments, but for the variants that the scan wants."""
