"""Whole optimisations as compiled programs: one by `run`, and many by `sweep`."""
