"""How a graph is evaluated, sampled and differentiated."""
