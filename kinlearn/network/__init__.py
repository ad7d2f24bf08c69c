"""The DC-RNN and its training."""
