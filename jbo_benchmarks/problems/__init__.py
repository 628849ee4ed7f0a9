"""Objectives with known minima, and simulators from the papers."""
