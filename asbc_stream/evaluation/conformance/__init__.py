"""The standards' tests of a PMU and of a power-quality meter, run on our meters.

Each signal is judged against its own formula. A result is the worst error as a share of its limit.
"""
