"""Reading model files, the expressions in them, and tables of readings."""
