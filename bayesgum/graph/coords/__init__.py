"""Labelled axes, which `coords` gives a quantity.

Labels are a slot of a node, beside its unit. They are resolved into indexing as the graph is built,
so the methods never see them.
"""
