from alloclab.pipeline import paths
from alloclab.pipeline.lifecycle import Lifecycle
from alloclab.pipeline.resources import (
    BASE_MEMORY_MB,
    lift_limits_on_a_cluster,
    limit_to_this_machine,
    memory_mb,
    threads_for,
)
from alloclab.pipeline.wiring import Wiring

lifecycle = Lifecycle(workflow, config)
wiring = Wiring(workflow, lifecycle.plan)
if workflow.is_main_process:
    limit_to_this_machine(workflow)
# Each is named: Snakemake does not make a missing input for an output that is otherwise up to date.
EVERYTHING = [wiring.database, wiring.reports, paths.REPORTS / "index.html", paths.output_of("check", wiring.key)]


def threads_of(step):
    def threads(wildcards, input):
        lift_limits_on_a_cluster(workflow)
        return threads_for(wiring.plan, step, wildcards.key)

    return threads


wildcard_constraints:
    key="[0-9a-f]+",


# Everything, and the studies.
rule studies:
    input:
        wiring.outputs("study"),
        EVERYTHING,


# Everything, and an allocator fitted to each program.
rule tune:
    input:
        wiring.outputs("tune"),
        EVERYTHING,


# Fails the run for a rejected input, but only after everything else is built.
rule check:
    localrule: True
    input:
        paths.REPORTS / "index.html",
        wiring.outputs("analyse"),
        wiring.outputs("time"),
        wiring.outputs("program"),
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
    lifecycle.start()


onsuccess:
    lifecycle.finish()


onerror:
    lifecycle.finish()
