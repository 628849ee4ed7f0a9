"""The tables and the pictures of the manual, and the measurements behind them.

`measurements` makes the runs, and `rows` keeps a small row for each in `stored`. `exhibits` turns
those rows into tables and pictures, which `pages` puts in their places. `command` joins them.
"""
