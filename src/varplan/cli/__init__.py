"""The `varplan` command, one module a subcommand."""
