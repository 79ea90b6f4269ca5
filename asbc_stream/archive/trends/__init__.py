"""Trends: each second's lowest, mean and highest reading, and the same over longer and longer bins.

They are derived from the segments and may lag behind them. A query decodes whatever they lack, so
they only ever make it quicker. docs/internals/layouts.md gives the format.
"""
