from alloclab.pipeline import paths
from alloclab.pipeline.wiring import BASE_MEMORY_MB, Wiring

wiring = Wiring(workflow, config)
COMMAND = wiring.commands()


wildcard_constraints:
    key="[0-9a-f]+",


rule all:
    default_target: True
    input:
        paths.REPORTS / "index.html",
        paths.output_of("check", wiring.key),


# Runs the studies even if config.yaml turns them off.
rule studies:
    input:
        rules.all.input,


# Fails the run for a rejected input, but only after everything else is built.
rule check:
    localrule: True
    input:
        paths.REPORTS / "index.html",
    output:
        touch(paths.output_of("check", wiring.key)),
    log:
        paths.log_of("check", wiring.key),
    resources:
        mem_mb=BASE_MEMORY_MB,
    message:
        "Checking for rejected inputs"
    shell:
        "{COMMAND[check]} 2>&1 | tee {log}"


onstart:
    wiring.start()


onsuccess:
    wiring.finish()


onerror:
    wiring.finish()
