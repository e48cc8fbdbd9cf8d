"""What a fit did, step by step. Summaries, notes, footers and adapters read it here.

A fit, its parts and its files keep the request, the decisions and the findings. This package is
the only one that puts them into words.
"""
