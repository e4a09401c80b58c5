"""`nightly`: feed an archive, keep its standing results up to date, and watch over it."""
