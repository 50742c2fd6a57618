"""CUDA kernels (the .cu files) and their launchers, which need only an `Accelerator`."""
