"""Which units are on: the dispatch of a commitment, the search for a better one, and a lower bound."""
