"""Drivers for objectives written in JAX, and their results."""
