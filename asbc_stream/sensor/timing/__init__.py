"""Sample times that follow a real sampling clock. No I/O: every clock is handed in."""
