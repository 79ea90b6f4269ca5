"""Formats that hold one array of samples: WAV, FLAC and NPY."""
