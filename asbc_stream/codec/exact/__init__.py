"""Lossless coding: values to integers, and integers by runs or linear prediction."""
