# Grid Engine. It learns of cores and memory only from the two site-specific lines below.
type: sge
maximum_jobs: 10
cores: 8                         # for each job, like the two below
memory: 16GB
walltime: "02:00:00"
job_extra_directives: ["-pe smp 8", "-V"]   # `qconf -spl` lists your parallel environments
# resource_spec: h_vmem=2G
# queue: all.q

# interface: ib0                 # the network that joins the nodes to the driver
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
# job_script_prologue:
#   - module load my-solver

driver:                          # for `distrel submit`; it hands over to a new job when this runs out
  walltime: "24:00:00"
  job_extra_directives: ["-V"]
