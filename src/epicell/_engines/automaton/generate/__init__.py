"""Write the source of a model's kernel. Only numbers and our own names go into it."""
