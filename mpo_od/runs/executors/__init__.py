"""Local workers, Dask, MPI and SLURM."""
