"""The commands. With `experiments`, the only code that knows Hydra."""
