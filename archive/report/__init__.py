"""Figures and the HTML report. Nothing here opens an archive."""
