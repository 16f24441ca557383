"""The far end of ``_checkout.Process``. It uses only what is public in every release."""

import os
import pickle
import sys
import time
import warnings
from pathlib import Path

import adjointdiag as ad


def peak() -> int:
    """Not ru_maxrss, which a new process inherits from its parent."""
    status = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    warnings.simplefilter("ignore", ad.InputWarning)
    pickle.dump(ad.__file__, answers)
    answers.flush()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        path, options = pickle.load(sys.stdin.buffer)
        options["closure"] = getattr(ad, options.get("closure", "GEN"))()
        options["reading"] = ad.ReadOptions(**options.get("reading", {}))
        start = time.process_time()
        result = ad.invert(path, progress=False, **options)
        pickle.dump((time.process_time() - start, peak(), result), answers)
        answers.flush()


if __name__ == "__main__":
    main()
