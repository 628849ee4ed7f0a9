"""One package for each paper.

Its `EXPERIMENTS` maps names to functions of (report, runner, full).
"""
