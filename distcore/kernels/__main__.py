"""`python -m distcore.kernels` fills the cache of compiled kernels, and prints its folder."""

import sys

from distcore.kernels import cache
from distcore.kernels.warm_up import warm_up

if __name__ == "__main__":
    folder = cache.cache_folder()
    if not folder or not cache.can_write(folder):
        sys.exit(f"The cache cannot be written. Set {cache.CACHE_VARIABLE} to a writable folder.")
    warm_up()
    print(folder, file=sys.stderr)
