"""The steps of an analysis: select, screen, match, bring to one grid, smooth, summarise."""
