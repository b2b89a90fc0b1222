"""What the variants of a pair say one by one."""
