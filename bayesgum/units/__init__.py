"""Units, and the rule by which each operation combines them."""
