"""Exact events in continuous time, on the automaton's cells, interventions and recorders."""
