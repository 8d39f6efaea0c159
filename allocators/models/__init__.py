"""Models of the allocators that devices have. Each places blocks as its original does, and says nothing of its cost."""
