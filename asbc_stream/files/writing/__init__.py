"""What every file writer shares: blocks staged on disk, and files that appear whole."""
