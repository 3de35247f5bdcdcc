"""Surrogates of the margins, and the true solves that correct them."""
