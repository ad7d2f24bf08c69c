"""Each kind of data, as the parts that it brings to a fit. A new kind is a file here, and a line in `choice.py`."""
