"""Spectroscopy, ray paths and radiative transfer, in Hz, hPa, K, km and plain mixing ratios."""
