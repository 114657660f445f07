#define FASTSIM_VARIANT avx2_single
#define FASTSIM_REAL float
#define FASTSIM_VECTOR_BYTES 32
#include "variants/variant.hpp"
