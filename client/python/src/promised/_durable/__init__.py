"""Durable functions: async functions that outlive their process."""
