"""Error measures, the paper's baselines and experiments, and advice on choosing a bound.

Nothing is imported here: `noise` needs NumPy alone, and the rest needs the `evaluation` extra.
"""
