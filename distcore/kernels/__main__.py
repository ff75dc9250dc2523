"""`python -m distcore.kernels` fills the cache of compiled kernels."""

from distcore.kernels.warm_up import warm_up

if __name__ == "__main__":
    warm_up()
