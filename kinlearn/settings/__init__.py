"""What users write: checked settings, formulas and the size limit."""
