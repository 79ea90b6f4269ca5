"""Channels with no carrier, such as phasors and frequency, where every sample has its own bound."""
