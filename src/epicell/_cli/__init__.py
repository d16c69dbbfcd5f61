"""The command line, which only calls the public functions and prints what they return."""
