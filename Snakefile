# Run with: snakemake --cores 8
from alloclab.project import RULES


include: RULES / "common.smk"
include: RULES / "replay.smk"
include: RULES / "results.smk"


rule all:
    input:
        EVERYTHING,
