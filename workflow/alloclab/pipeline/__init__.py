"""The workflow behind the rules: what there is to do, and the jobs that do it."""
