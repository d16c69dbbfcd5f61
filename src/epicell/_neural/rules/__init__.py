"""A rule learnt from the states of cells, which can then replace a model's own rules.

1. `collector` gathers examples of cells' steps, from the user's `snapshots` or from simulations,
   some of them on other contacts (`rewiring`).
2. For each transition, `feature_selection` finds the few `features` that it depends on.
3. `model_selection` fits its chance as a `model_tree`, by `tree_search` and `regression` or as a
   `distance_kernel`. Where that will not do, `network_selection` trains a `network`, whose weights
   are a `perceptron`. Either makes a `transition_model`, and together these are a `rule`.
4. `surrogate` puts that rule into a model, for the automaton to run, and `trial` compares the two.

An *event* is an example in which the transition under study was made.
"""
