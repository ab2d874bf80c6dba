"""The read-only tables, the cost curve, the balance, and the dispatch being worked on."""
