#define FASTSIM_VARIANT avx512_single
#define FASTSIM_REAL float
#define FASTSIM_VECTOR_BYTES 64
#include "variants/variant.hpp"
