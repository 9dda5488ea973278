# One solve over the workers of several Slurm jobs, which it submits and cancels. On a login node:
#   ncfista generate regression -o results/instance
#   ncfista solve examples/cluster/spread.yaml -o results/spread --resume
version: 1
data: ../../results/instance/data.h5
problem:
  type: regression
  X: /X
  y: /y
  loss: squares
  penalty: {type: l1, weight: auto}
cluster:
  type: slurm                 # or pbs, sge, lsf
  jobs: 2                     # one that loses its workers is replaced
  cores: 1                    # of each job
  memory: 2GB                 # together about twice the data
  walltime: "00:30:00"
  log_directory: results/logs
  # queue: short
  # interface: ib0            # a network that the login node and the compute nodes share
