cores: all
scheduler: greedy
# Recipes and hashed file names already say when work is stale; `input` notices a removed notebook.
rerun-triggers: [mtime, input]
# A killed run leaves its unfinished jobs marked. Do them again without being asked.
rerun-incomplete: true
# The Snakefile takes a lock of its own, which a killed run does not leave behind.
nolock: true
