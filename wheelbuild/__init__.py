"""Builds platform wheels, whose kernels are compiled ahead of time. Not part of the package.

kernels.py takes the LLVM code from Numba, extension.py makes machine code of it and links it with
module.c, and wheels.py packs the result.
"""
