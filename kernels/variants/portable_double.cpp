#define FASTSIM_VARIANT portable_double
#define FASTSIM_REAL double
#define FASTSIM_VECTOR_BYTES 16
#include "variants/variant.hpp"
