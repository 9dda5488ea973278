# The best of 20 random starts. The runs solve one problem, so the lowest objective wins.
version: 1
problem: ../../sample_problems/nmf.yaml
seeds: 20
set:
  start: random
