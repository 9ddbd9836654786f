"""`pvjax doctor`. `checks` tests this machine's devices; `building` builds for an absent card."""
