"""Lives and tables of rates as checked values, and the built-in examples."""
