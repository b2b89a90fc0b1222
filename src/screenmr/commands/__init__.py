"""One module a subcommand of `screenmr`."""
