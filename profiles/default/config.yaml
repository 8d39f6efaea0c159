# Snakemake reads this on every run.
cores: all
# A killed run needs no --unlock or --rerun-incomplete: the workflow holds its own lock, which goes with the process.
nolock: true
rerun-incomplete: true
# Intermediates are named by all that they depend on, so Snakemake need not track changes to rules.
rerun-triggers: mtime
scheduler: greedy
quiet: [reason, host]
