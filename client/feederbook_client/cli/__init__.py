"""The wallet's commands. Each parses, calls the package's functions and prints."""
