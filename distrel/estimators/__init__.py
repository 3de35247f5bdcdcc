"""The mathematics only: no Dask, no files, no clock."""
