"""The distrel command."""
