"""Rebuild every figure and table from raw simulation. See docs/reproducing.md."""

import os
import shlex
import sys

from qcore.pipeline._plan import Plan, job_file

plan = Plan(config)
step = f"{shlex.quote(sys.executable)} -m qcore.pipeline"


rule all:
    input:
        lambda _: [path for paper in plan.papers for path in plan.targets(paper)],
        f"{plan.out}/claims.csv",


for paper in plan.papers:

    rule:
        name: paper
        input: lambda _, paper=paper: plan.targets(paper)


rule simulate:
    output: "results/raw/{key}.npz"
    params: job=lambda wildcards: job_file(wildcards.key)
    priority: lambda wildcards: plan.priorities.get(wildcards.key, 0)
    shell: "{step} simulate {params.job:q}"


for name in plan.notebooks:

    rule:
        name: f"render_{name.replace('/', '_')}"
        input: lambda _, name=name: plan.inputs(name)
        output: plan.outputs(name, plan.work)
        log: f"{plan.work}/{name}.ipynb"
        priority: 200
        shell: "{step} render {input[0]:q} {log:q}"

    rule:
        name: f"publish_{name.replace('/', '_')}"
        input: plan.outputs(name, plan.work)
        output: plan.outputs(name, plan.out)
        params: folder=os.path.dirname(f"{plan.out}/{name}")
        priority: 300
        localrule: True
        shell: "cp {input:q} {params.folder:q}"


rule claims:
    input: [f"{plan.out}/{name}.json" for name in plan.notebooks]
    output: f"{plan.out}/claims.csv"
    localrule: True
    shell: "{step} claims {output:q} {input:q}"
