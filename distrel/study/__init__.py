"""The TOML study file, and the adapters to start one from."""
