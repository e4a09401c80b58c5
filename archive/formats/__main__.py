"""Prints the table of readers for docs/formats.md."""

from archive.formats.catalogue import markdown_table

print(markdown_table())
