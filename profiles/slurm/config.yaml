# snakemake --profile profiles/slurm        (needs the `slurm` extra, and a project folder that the nodes share)
executor: slurm
jobs: 50
latency-wait: 30
default-resources:
  runtime: 120 # minutes
  # slurm_partition: NAME
  # slurm_account: NAME
  # constraint: FEATURE    # one CPU model, since timings from different models are never ranked together
# A timed job has its node to itself.
set-threads:
  time: 1
  study: 1
set-resources:
  time:
    slurm_extra: "'--exclusive'"
  study:
    slurm_extra: "'--exclusive'"
