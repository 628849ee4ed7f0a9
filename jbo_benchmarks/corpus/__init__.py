"""The problems on which the default is tuned and judged, with their score and the tuner.

docs/corpus.md describes them. Start reading at catalogue.py.
"""
