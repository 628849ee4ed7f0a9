"""The protocol, and one module for each algorithm."""
