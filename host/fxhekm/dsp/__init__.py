"""Filters, spectra, Wiener solutions and metrics: arrays in, arrays out."""
