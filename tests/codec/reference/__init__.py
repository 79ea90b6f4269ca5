"""A second decoder, written from docs/internals/bitstream.md and bitstream-samples.md.

It is slow and plain, uses the names of those pages, and shares only priors.npy with the package.
"""
