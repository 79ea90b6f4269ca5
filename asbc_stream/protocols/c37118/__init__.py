"""IEEE C37.118.2 synchrophasor frames, to and from Blocks. No sockets and no clock."""
