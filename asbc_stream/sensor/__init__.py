"""The sensor process: codes a source, spools it, and delivers it to a concentrator."""
