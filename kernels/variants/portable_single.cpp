#define FASTSIM_VARIANT portable_single
#define FASTSIM_REAL float
#define FASTSIM_VECTOR_BYTES 16
#include "variants/variant.hpp"
