# Slurm: one job holds all the nodes. With `distrel submit`, the driver runs inside it.
type: slurm-allocation
nodes: 4
cores: 32                        # for each node, like memory
memory: 64GB
walltime: "12:00:00"
# queue: normal
# account: my-project

# interface: ib0                 # the network that joins the nodes
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
# job_script_prologue:
#   - module load my-solver
