"""Keep the command's compiled programs on disk, so that the next job need not compile them."""

import os
import warnings

import platformdirs

MAX_BYTES = 256 * 2**20  # JAX drops the least recently used programs beyond this


def keep_programs() -> None:
    """Before JAX is imported. A folder that the user has chosen stays as JAX would use it.

    JAX's key for a program holds the processor's features, so unlike hosts may share a folder.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    settings = {
        "JAX_COMPILATION_CACHE_DIR": platformdirs.user_cache_dir("jaxworm", appauthor=False),
        "JAX_COMPILATION_CACHE_MAX_SIZE": str(MAX_BYTES),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    os.environ.update(settings | os.environ)
    # JAX then compiles as if there were no cache, so a full or read-only folder is no concern.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
