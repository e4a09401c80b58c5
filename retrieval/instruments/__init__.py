"""Instruments: their settings, and the forward models that these describe."""
