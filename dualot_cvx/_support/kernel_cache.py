"""Numba's cache on disk, made so that it can neither end a solve nor serve stale code.

This leans on classes that Numba keeps private. If they change, `jit` goes on without a cache.
"""

import contextlib
import functools
import hashlib
from pathlib import Path
from typing import Any

from numba.core import caching


class _LabelledFiles(caching.IndexDataCacheFile):
    """Two processes may pick one file name for two kernels, so each file says which it holds."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        label, data = super().load(key) or (None, None)
        return data if label == key else None


class KernelCache(caching.FunctionCache):
    """Takes a damaged file or a full disk for a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename).parent)
        self._cache_file = _LabelledFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().load_overload(*arguments, **options)
        except Exception:  # unpickling rubbish can raise anything
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments, **options)


@functools.cache
def _digest(folder: Path) -> str:
    """Numba watches only a kernel's own file, but ours call others in the same folder."""
    files = [Path(__file__).with_name("jit.py"), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
