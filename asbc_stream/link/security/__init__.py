"""CURVE keys, and who gets in with them."""
