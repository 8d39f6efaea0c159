from alloclab.pipeline import paths
from alloclab.pipeline.wiring import BASE_MEMORY_MB, Wiring

wiring = Wiring(workflow, config)
# The database is named too: Snakemake does not make a missing input for an output that is otherwise up to date.
EVERYTHING = [wiring.database, paths.REPORTS / "index.html", paths.output_of("check", wiring.key)]


wildcard_constraints:
    key="[0-9a-f]+",


# Everything, and the studies.
rule studies:
    input:
        wiring.outputs("study"),
        EVERYTHING,


# Fails the run for a rejected input, but only after everything else is built.
rule check:
    localrule: True
    input:
        paths.REPORTS / "index.html",
        wiring.outputs("analyse"),
        wiring.outputs("time"),
    output:
        touch(paths.output_of("check", wiring.key)),
    log:
        paths.log_of("check", wiring.key),
    params:
        job=wiring.command("check"),
    resources:
        mem_mb=BASE_MEMORY_MB,
    message:
        "Checking for rejected inputs"
    shell:
        "{params.job} 2>&1 | tee {log}"


onstart:
    wiring.start()


onsuccess:
    wiring.finish()


onerror:
    wiring.finish()
