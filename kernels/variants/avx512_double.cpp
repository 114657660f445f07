#define FASTSIM_VARIANT avx512_double
#define FASTSIM_REAL double
#define FASTSIM_VECTOR_BYTES 64
#include "variants/variant.hpp"
