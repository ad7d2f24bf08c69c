"""From the bytes of a file to named variables, whose values are read only when they are used."""
