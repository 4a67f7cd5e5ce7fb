"""Files and frames to a checked, labelled panel and its weights. Nothing here imports JAX."""
