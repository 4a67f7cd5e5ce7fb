"""One module a command. They import pandas and JAX only when they run, so that `--help` is quick."""
