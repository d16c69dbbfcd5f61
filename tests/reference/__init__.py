"""A slow, plain interpreter of the model language, which the compiled engine must match exactly.

It shares the parser and the file readers with the product, and nothing else: neighbours, draws and
the order of a step are all written again here, from the manual.
"""
