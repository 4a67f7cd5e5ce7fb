"""The parts of `jaxarch.backtest`: folds, each model's one-step forecasts, and their scores."""
