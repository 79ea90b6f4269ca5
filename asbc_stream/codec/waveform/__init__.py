"""Point-on-wave channels: the phase track, harmonic subbands and the interharmonic band."""
