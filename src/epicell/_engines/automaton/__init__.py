"""The cellular automaton: `generate` writes a kernel for a model out of the parts in `native`."""
