"""Numbers of bytes, as people write them."""


def describe_size(nbytes: float) -> str:
    """Such as "16 kB" or "1.2 GB"."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB")):
        value = nbytes / 1000**power
        if value < 999.5:
            return f"{value:.{int(power > 0 and value < 9.95)}f} {unit}"
    return f"{nbytes / 1e15:,.1f} PB"
