"""Residuals, the choice of terms, error bars and warnings."""
