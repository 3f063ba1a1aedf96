"""Sharing work among the processor's cores. Start with `threads`."""
