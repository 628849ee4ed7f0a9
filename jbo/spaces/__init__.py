"""How parameters and constraints map to the unit cube and back. No state, and no files."""
