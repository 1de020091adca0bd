"""The command line: parses arguments and prints. Commands import their work when they run."""
