def holds(written, stored):
    """Whether all that an earlier release stored is there, beside any fields added since."""
    if isinstance(stored, dict):
        return all(name in written and holds(written[name], stored[name]) for name in stored)
    if isinstance(stored, list):
        return len(written) == len(stored) and all(map(holds, written, stored))
    return written == stored
