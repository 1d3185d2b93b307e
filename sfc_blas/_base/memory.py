"""The memory that this process holds."""

import ctypes
import gc
import mmap
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

_madvise = ctypes.CDLL(None).madvise
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # glibc's alone


def return_freed_memory() -> None:
    """Give back to the system what malloc keeps: freed blocks of up to 32 MiB stay resident."""
    if _malloc_trim is not None:
        _malloc_trim(ctypes.c_size_t(0))


def resident_bytes(process: int | str = "self") -> int:
    """Return the resident memory of a process."""
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * mmap.PAGESIZE


def peak_growth(work: Callable[[], object]) -> int:
    """Return the most resident memory that the work adds to the process at any time."""
    gc.collect()
    return_freed_memory()
    with suppress(OSError):  # This resets the peak. Without it, the result is an upper bound.
        Path("/proc/self/clear_refs").write_text("5")
    before = resident_bytes()
    work()
    fields = Path("/proc/self/status").read_text().split()
    return int(fields[fields.index("VmHWM:") + 1]) * 1024 - before


def available_bytes() -> int:
    """Return how much more memory there is to take, within the limits of the process's cgroups."""
    fields = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    available = int(fields["MemAvailable:"]) * 1024
    return min([available, *(limit - resident_bytes() for limit in cgroup_memory_limits())])


def cgroup_memory_limits(root: Path = Path("/")) -> list[int]:
    """Return the limits on this process's cgroup and on those above it, in either version."""
    files = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # Version 2 names no controller.
    paths = dict.fromkeys(files, "/")
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths.update(dict.fromkeys(controllers.split(","), path))
    limits = []
    for controller, name in files.items():
        own = Path(paths[controller].lstrip("/"))
        for group in own, *own.parents:
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int((root / "sys/fs/cgroup" / controller / group / name).read_text()))
    return limits


def is_read_from_a_file(address: int, size: int) -> bool:
    """Tell whether this memory is a private mapping of a file, which nothing has written to."""
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            span, permissions, _, _, inode = line.split()[:5]
            begin, end = (int(part, 16) for part in span.split("-"))
            if begin <= address < end:
                is_file = permissions.endswith("p") and inode != "0" and address + size <= end
                return is_file and not _has_own_pages(address, size)
    return False


def forget_pages(address: int, size: int) -> None:
    """Drop the pages of a file mapping from memory. Touching them again reads the file."""
    _advise(address, size, mmap.MADV_DONTNEED)


def prefer_huge_pages(address: int, size: int) -> None:
    """Ask for huge pages. Call this before the memory is first touched."""
    _advise(address, size, mmap.MADV_HUGEPAGE)


def _advise(address: int, size: int, advice: int) -> None:
    """Apply madvise(2) to the whole pages within this memory."""
    begin = -(-address // mmap.PAGESIZE) * mmap.PAGESIZE
    length = (address + size - begin) // mmap.PAGESIZE * mmap.PAGESIZE
    if length > 0:
        _madvise(ctypes.c_void_p(begin), ctypes.c_size_t(length), advice)


def _has_own_pages(address: int, size: int) -> bool:
    """Tell whether any page is a private copy. The top bits mean present, swapped and of a file."""
    first, last = address // mmap.PAGESIZE, (address + size - 1) // mmap.PAGESIZE
    with Path("/proc/self/pagemap").open("rb", buffering=0) as file:
        file.seek(8 * first)
        kinds = np.frombuffer(file.read(8 * (last - first + 1)), np.uint64) >> 61
    return bool(np.isin(kinds, (0b100, 0b010)).any())
