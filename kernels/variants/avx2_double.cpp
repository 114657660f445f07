#define FASTSIM_VARIANT avx2_double
#define FASTSIM_REAL double
#define FASTSIM_VECTOR_BYTES 32
#include "variants/variant.hpp"
