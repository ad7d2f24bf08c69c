"""Error bars, warnings and notes. No other part warns."""
