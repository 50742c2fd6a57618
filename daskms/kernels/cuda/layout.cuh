// The tuples of layout.py as parameter lists. A launcher passes a tuple's fields in order, and every
// integer as 64 bits. Only the envelopes and k-means use floats, so no search can round differently.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;
typedef unsigned short u16;
typedef unsigned char u8;

// Asking for only four resident blocks leaves 128 registers a thread, so nothing spills.
#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK, 4)
#define INLINE static __device__ __forceinline__
#define IN(type) const type* __restrict__

#define PEPTIDES IN(int) peptide_mass, IN(i64) place, IN(u8) length, IN(u32) flags, IN(i64) key, IN(i64) decoy_key
#define CHEMISTRY IN(int) fixed, IN(u32) allowed, IN(int) deltas, IN(int) totals, i64 max_variable, i64 modifiable
#define MASS_GRID i64 origin, i64 grid_shift, IN(u8) wanted
#define FORMS IN(int) form_mass, IN(int) form_peptide, IN(i64) form_mods
#define LADDERS IN(i64) ladder_start, IN(int) prefix, IN(int) mirror, IN(int) ladder_mass
#define FRAGMENTS i64 absolute, i64 relative, i64 shift, i64 bins, IN(int) series

[[maybe_unused]] INLINE i64 thread_number() { return (i64)blockIdx.x * BLOCK + threadIdx.x; }

template <typename T>
INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}
template <typename T>
INLINE T larger(T a, T b) {
    return a > b ? a : b;
}
