"""Named rule sets that decide, when querying, which profiles and levels are used."""
