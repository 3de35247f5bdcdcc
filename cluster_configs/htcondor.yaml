# HTCondor, in a pool whose nodes see the run folder.
type: htcondor
maximum_jobs: 50
cores: 1                         # for each job, like the two below
memory: 2GB
disk: 2GB
job_extra_directives:
  getenv: "True"
# walltime: "08:00:00"           # your pool's limit, if any, so that no solve is cut off by it
# local_directory: $_CONDOR_SCRATCH_DIR
