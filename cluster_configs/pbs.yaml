# PBS Pro, OpenPBS or Torque.
type: pbs
maximum_jobs: 10
cores: 8                         # for each job, like the two below
memory: 16GB
walltime: "02:00:00"
job_extra_directives: ["-V"]     # jobs get your PATH and other variables
# queue: workq
# account: my-project
# resource_spec: nodes=1:ppn=8   # Torque; the default is PBS Pro's select=1:ncpus=...

# interface: ib0                 # the network that joins the nodes to the driver
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
# job_script_prologue:
#   - module load my-solver

driver:                          # for `distrel submit`; it hands over to a new job when this runs out
  walltime: "24:00:00"
