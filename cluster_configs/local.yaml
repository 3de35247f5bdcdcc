# This machine.
type: local
# cores: 8                       # default: all that this process may use
# local_directory: /scratch      # where solves run; default: inside the run folder
