"""What a field's noise is like, estimated from the data alone, and the values that are set aside."""
