"""The `pexfast` command: a module for each subcommand."""
