"""Statements of conformity: the decision rules, `decide`, and the verdict that it returns."""
