"""The four methods that the paper compares with the DC-RNN."""
