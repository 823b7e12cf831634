"""Rebuild every figure and table from raw simulation. See docs/reproducing.md."""

import shlex

from qcore.gallery._items import report_caption
from qcore.pipeline import _workers, _written
from qcore.pipeline._plan import CAPTION, Plan, job_file
from qcore.pipeline._progress import Progress

plan = Plan(config, exclusive=workflow.is_main_process)
step = shlex.join(_workers.step())


def alarm(outputs):
    return _written.alarm(outputs, refresh=workflow.is_main_process) if outputs else []


onstart:
    if workflow.is_main_process and plan.scale == "long":
        print(plan.announcement(), flush=True)
    elif workflow.is_main_process:
        # Snakemake's count of finished jobs would mislead beside the share of the work.
        logger.addFilter(lambda record: getattr(record, "event", "") != "progress")
        Progress(plan, workflow.resource_settings.cores or 1).show()
    if workflow.is_main_process and workflow.local_exec:
        _workers.start()
        # The limit on jobs a second spares a cluster. Here it would only cost time, since it leaves
        # a repeating timer behind for each job, and no option turns it off.
        workflow.scheduler.job_rate_limiter = None


rule all:
    input:
        lambda _: [path for paper in plan.papers for path in plan.targets(paper)],
        plan.summaries,


rule simulate:
    output: "results/raw/{key}.npz"
    params: job=lambda wildcards: job_file(wildcards.key)
    priority: lambda wildcards: plan.priorities.get(wildcards.key, 0)
    group: lambda wildcards: "short" if wildcards.key in plan.short else wildcards.key
    threads: 1
    resources:
        mem_mb=2000,
        runtime=lambda wildcards: 60 if wildcards.key in plan.short else 300,
    shell: "{step} simulate {params.job:q}"


# The kept result is no output, so that nothing which Snakemake cleans up can take it along.
rule simulate_and_keep:
    output: f"{plan.work}/kept/{{name}}.receipt"
    params: job=lambda wildcards: job_file(f"kept/{wildcards.name}")
    priority: lambda wildcards: plan.priorities.get(f"kept/{wildcards.name}", 0)
    threads: 1
    resources: mem_mb=2000, runtime=300
    shell: "{step} keep {params.job:q} {output:q}"


for name in plan.notebooks:

    rule:
        name: f"render_{name.replace('/', '_')}"
        input: lambda _, name=name: plan.inputs(name)
        output: plan.outputs(name, plan.work)
        log: f"{plan.work}/{name}.ipynb"
        priority: 200
        group: "notebooks"
        threads: 1
        resources: mem_mb=2000, runtime=120
        shell: "{step} render {input[0]:q} {log:q}"

    shown, *others = plan.outputs(name, plan.out)

    rule:
        name: f"publish_{name.replace('/', '_')}"
        input: files=plan.outputs(name, plan.work), alarm=alarm([shown, *others])
        # `update` keeps Snakemake from deleting the committed files before their successors exist.
        output:
            report(update(shown), caption=CAPTION, **plan.report_place(name)),
            [update(path) for path in others],
        params:
            folder=f"{plan.out}/{plan.notebooks[name].paper}",
            caption=lambda _, record=others[-1]: report_caption(record),
        priority: 300
        localrule: True
        threads: 1
        resources: mem_mb=200, runtime=5
        shell: "{step} publish {params.folder:q} {input.files:q}"


for paper in plan.papers:

    rule:
        name: paper
        input: lambda _, paper=paper: plan.targets(paper)

    rule:
        name: f"page_{paper}"
        input: records=plan.records(paper), words=plan.words(paper), alarm=alarm(plan.pages(paper))
        output: [update(path) for path in plan.pages(paper)]
        localrule: True
        threads: 1
        resources: mem_mb=200, runtime=5
        shell: "{step} page {output:q} {input.records:q}"


rule summary:
    input:
        records=plan.records(*plan.papers),
        words=plan.words(*plan.papers),
        alarm=alarm(plan.summaries),
    output: [update(path) for path in plan.summaries]
    localrule: True
    threads: 1
    resources: mem_mb=200, runtime=5
    shell: "{step} {plan.summary_step} {output:q} {input.records:q}"


# It shows figures/ as it stands, so it has no input that could start a simulation. Beside other
# targets it comes last, since it has the lowest priority and waits for every core. A reader's paper
# of this name keeps its own rule.
if "site" not in plan.papers:

    rule site:
        localrule: True
        priority: -(10**9)
        threads: workflow.resource_settings.cores or 1
        resources: mem_mb=1000, runtime=10
        shell: "{step} site results/site"
