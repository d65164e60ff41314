"""Literals, paths and memory."""
