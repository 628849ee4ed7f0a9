"""How trials are kept: in SQLite, and in tables. Nothing here computes with JAX."""
