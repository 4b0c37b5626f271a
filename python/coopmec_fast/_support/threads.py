"""How many threads or workers to use when the caller does not say."""

import os


def thread_cap() -> int | None:
    """What OMP_NUM_THREADS allows, which joblib and batch schedulers set; None for no cap."""
    text = os.environ.get("OMP_NUM_THREADS")
    if text is None:
        return None
    outermost = text.partition(",")[0].strip()
    if not (outermost.isascii() and outermost.isdigit() and 0 < len(outermost.lstrip("0")) < 10):
        return None
    return min(int(outermost), _cores())


def default_threads() -> int:
    return thread_cap() or _cores()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
