"""The fit of a record that is too large to hold: passes over its pieces, on this machine or on a cluster."""
