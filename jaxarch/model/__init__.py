"""The model: specification, priors, likelihood and simulation. Nothing here reads files."""
