"""How a method behaves at hypothesised true values (Forbes 2012, sections 2 and 5.2)."""
