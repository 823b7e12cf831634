# Adds to profiles/default. See docs/cluster.md.
executor: slurm
jobs: 200
# Short simulations, and notebooks, share one Slurm job in eights, side by side.
group-components: [short=8, notebooks=8]
latency-wait: 60
keep-going: true
# These two let it run on a cluster with no accounting. If yours has some, take them out.
slurm-no-account: true
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
