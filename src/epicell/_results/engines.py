"""The names of the engines, as results record them."""

EQUATIONS = ("ode", "mean-field")
CELL_DEVS = "cell-devs"
