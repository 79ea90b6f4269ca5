"""What every file reader shares: the request, parsed rows, sample times and channel choice."""
