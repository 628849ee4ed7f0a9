"""Families of problems as users have them, each split into some to tune on and some to report on."""
