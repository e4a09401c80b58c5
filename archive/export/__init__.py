"""Selected and screened profiles, written for other tools."""
