"""Today's code against each release in `releases.py`, as real processes: `make compatibility`.

The tests never import `asbc_stream`. They start the `asbc` command and the programs in
`programs.py` from one tree or the other, and judge what comes back against `signals.py`.
"""
