// What the kernels ask of clang-cl's flags, with no header, since Microsoft's are not on Linux:
// a lambda in a template gets the instruction set that is switched on around it.
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)

typedef float Vec __attribute__((vector_size(32)));

inline __attribute__((always_inline)) void square(Vec& x) { x *= x; }

template <class Item>
void square_in_lambda(Item& item) {
    [&] { square(item); }();
}

void instantiate(Vec& x) { square_in_lambda(x); }

#pragma clang attribute pop
