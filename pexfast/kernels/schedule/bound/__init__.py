"""A lower bound on the cost of many periods: each unit's cheapest path at prices, and branching on that."""
