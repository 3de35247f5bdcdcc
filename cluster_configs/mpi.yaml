# A worker on each MPI rank, by dask-mpi. Run `distrel run --cluster mpi.yaml` once, not under mpiexec.
type: mpi
ranks: 4
cores: 1                         # for each rank
# mpiexec: ["mpiexec", "-f", "hosts.txt"]
# interface: ib0                 # the network that joins the nodes
# local_directory: $TMPDIR       # node-local scratch for the solves' folders
