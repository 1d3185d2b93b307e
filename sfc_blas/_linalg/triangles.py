"""The halves of a matrix, as the extension numbers them."""

WHOLE, UPPER, LOWER = range(3)
