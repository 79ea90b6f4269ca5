"""A second decoder, written from docs/bitstream.md and docs/bitstream-samples.md.

It is slow and plain, uses the names of those pages, and shares only priors.npy with the package.
"""
