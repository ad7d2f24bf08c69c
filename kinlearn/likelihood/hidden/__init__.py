"""The fit of transport to data in which g is hidden."""
