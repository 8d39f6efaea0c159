"""Data structures that several algorithms share, each written once."""
