# IBM Spectrum LSF.
type: lsf
maximum_jobs: 10
cores: 8                         # for each job, like the two below
memory: 16GB
walltime: "02:00"                # HH:MM
lsf_units: mb                    # LSF_UNIT_FOR_LIMITS in your site's lsf.conf
# queue: normal
# project: my-project

# interface: ib0                 # the network that joins the nodes to the driver
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
# job_script_prologue:
#   - module load my-solver

driver:                          # for `distrel submit`; it hands over to a new job when this runs out
  walltime: "24:00"
