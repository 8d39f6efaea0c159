"""The heap that a device has: which allocator its log's addresses show, and the answer in that allocator's terms."""
