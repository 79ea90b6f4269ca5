"""The sensor's end of the link: its state machine, and the thread that gives it a socket."""
