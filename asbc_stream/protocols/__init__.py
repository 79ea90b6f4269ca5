"""Field protocols, to and from Blocks: C37.118 and Sampled Values. No sockets and no clock."""
