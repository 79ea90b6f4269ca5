"""`asbc report`: a period of readings held against a standard, as one HTML page."""
