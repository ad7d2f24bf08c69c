"""From files to a Dataset: the formats, and the rules for names, axes and times."""
