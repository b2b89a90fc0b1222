"""The compiled loops. `kernels.plain` says in NumPy what each computes."""
