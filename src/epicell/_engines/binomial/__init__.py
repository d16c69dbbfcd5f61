"""The engine `compartments`: a chain-binomial model with exactly the automaton's law.

It counts the cells that are alike, and draws how many of them move. `support` says what it cannot
run. `lowering` rewrites the expressions, `classes` and `stages` lay out the compartments, and
`plan` holds all three. `generate` writes the kernel, which a `job` runs on a `state`.
"""
