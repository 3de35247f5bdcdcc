# Slurm: worker jobs are asked for as needed, replaced when lost, and released at the end.
type: slurm
maximum_jobs: 10
cores: 8                         # for each job, like the two below
memory: 16GB
walltime: "02:00:00"
# queue: normal
# account: my-project
# job_extra_directives: ["--constraint=avx512"]

# interface: ib0                 # the network that joins the nodes to the driver
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
# job_script_prologue:
#   - module load my-solver

driver:                          # for `distrel submit`; it hands over to a new job when this runs out
  walltime: "24:00:00"
