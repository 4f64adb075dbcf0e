"""From a grid to a table: its header, the role of each column, the meaning of each cell."""
