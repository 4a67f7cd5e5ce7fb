"""Conditionals, the sweeps composed from them, and the runner."""
