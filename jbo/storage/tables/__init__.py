"""Trials to and from DataFrames, CSV files and workbooks."""
