"""Bytes to text, text to a grid of cells, and cells to numbers, dates and a panel. Internal."""
