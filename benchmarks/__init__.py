"""Speed and memory against their targets: python -m benchmarks [NAME...], from the root of a checkout."""
