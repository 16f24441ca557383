"""Refuse from the header what could never finish."""

import math
import resource
from pathlib import Path

import psutil

from .._support.errors import InputError
from .._support.files import located
from .._support.types import PathLike

MAX_NODES = 16_000_000
"""The limit for one level, once coarsened. A global level at 1/12° has 9 to 13 million."""
ANY_SIZE = 10**6
"""A coarsening for work that solves nothing."""
MAX_LEVELS = 5000
"""No ocean model has a tenth as many."""
BYTES_PER_SOLVED_NODE = 4500
"""The memory for each field of the inversion, on the coarsened grid."""
BYTES_PER_READ_NODE = 800
"""The memory for the force function, on the full grid."""
BYTES_PER_COORDINATE = 60
"""The memory to hold 2-D coordinates."""
_LARGEST_DEFLATION = 2000


def check_size(shape: tuple[int, int], coarsen: int) -> None:
    nodes = math.prod(shape)
    if nodes / coarsen**2 > MAX_NODES:
        raise InputError(
            f"a level has {shape[1]} × {shape[0]} nodes, and the limit is {MAX_NODES // 10**6} million after "
            f"coarsening. Add --coarsen {math.ceil(math.sqrt(nodes / MAX_NODES))}, or cut out a --region."
        )


def check_levels(name: str, count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(
            f"{name} has {count:,} levels, and the limit is {MAX_LEVELS:,}. If they are times, rename that "
            "dimension to time; otherwise save only the levels that you need."
        )


def check_memory(shape: tuple[int, int], coarsen: int, fields: float) -> None:
    reading, solving = (
        math.prod(shape) * BYTES_PER_READ_NODE,
        math.prod(shape) * fields * BYTES_PER_SOLVED_NODE,
    )
    remedy = "Even with --coarsen the force function is solved on the full grid, so cut out a --region"
    if (spare := available_memory() - reading) > 0:
        remedy = f"Add --coarsen {math.ceil(math.sqrt(solving / spare))}, cut out a --region"
    check_room(reading + solving / coarsen**2, f"a level of {shape[1]} × {shape[0]} nodes", remedy)


def check_whole(path: PathLike, size: int) -> None:
    """Refuse a file that is about to be read into so many bytes at once, if that cannot work."""
    stored = located(path).stat().st_size
    if size > max(_LARGEST_DEFLATION * stored, 10**8):
        raise InputError(
            f"{path} has only {stored:,} bytes, but its header promises {size:,}. It is damaged, or its "
            "values were never written: copy or write it again."
        )
    check_room(size, str(path), "Save some of its levels to a file of their own")


def check_coordinates(nodes: int, size: int = BYTES_PER_COORDINATE) -> None:
    subject = f"even with --coarsen, the grid of {nodes:,} nodes"
    check_room(nodes * size, subject, "Save a part of the data to a file of its own")


def available_memory() -> float:
    """Return the bytes that this process can still take: the machine's, or less under any limit."""
    used, headroom = psutil.Process().memory_info(), cgroup_headroom()
    limited = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", used.rss)}
    for kind, taken in limited.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:  # ulimit -v, and ulimit -d
            headroom.append(max(0, limit - taken))
    return min([psutil.virtual_memory().available, *headroom])


def cgroup_headroom(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """Return what is left under the limit of each control group round this process, in either version."""
    headroom = []
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            top, limit, used = root, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            top, limit, used = root / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            if (ceiling := _text(top / folder / limit).strip()).isdigit():
                # Cached files count as used too, but give way when memory is asked for.
                statistics = dict(row.split()[:2] for row in _text(top / folder / "memory.stat").splitlines())
                headroom.append(max(0, int(ceiling) - int(statistics.get(used, 0))))
    return headroom


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def check_room(needed: float, subject: str, remedy: str) -> None:
    """Refuse work that needs more bytes of memory than are available."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{subject} needs about {needed / 1e9:.2g} GB, and {available / 1e9:.2g} GB of memory is "
            f"available. {remedy}, or use a larger machine."
        )
