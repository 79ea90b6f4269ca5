"""IEC 61850-9-2LE and IEC 61869-9 Sampled Values, to Blocks. No sockets and no clock."""
