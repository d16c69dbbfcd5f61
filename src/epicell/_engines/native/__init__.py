"""Compiled parts that every kernel shares. They work on bare pointers and hold no Python lock."""
