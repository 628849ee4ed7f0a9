"""The protocol, and what algorithms are built from."""
