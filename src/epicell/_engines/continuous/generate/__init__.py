"""The code that makes the events of a step, in place of the automaton's rules."""
