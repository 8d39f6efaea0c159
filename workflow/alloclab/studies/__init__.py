"""Published results and claims, put to the test."""
