"""`python -m asbc_stream` is the `asbc` command."""

from asbc_stream.cli import main

main()
