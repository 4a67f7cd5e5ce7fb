"""The command line's configuration. Nothing here imports pandas or JAX, so that mistakes show at once."""
