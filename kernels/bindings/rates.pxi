# The powers of a link's streams.

def share_power(links, sharing, powers):
    """For `links` (count, users, streams) over the noise. Each row of `powers` has a mean of 1."""
    cdef Index count = len(links), streams = links.shape[-1], i, k
    cdef Index square = streams * streams
    cdef const double* parts = <double*>address(links, count * square, 16)
    cdef double* shares = <double*>address(powers, count * streams, 8, True)
    cdef engine.Surrogate rule
    rule.sharing = <Sharing><int>SHARINGS[sharing]
    cdef unique_ptr[engine.Rates] held
    held.reset(new engine.Rates(1, streams))
    cdef engine.Rates* rates = held.get()
    for i in range(count):
        check_signals()
        rates.serve(<const Complex128*>parts, streams)
        for k in range(square):
            rates.gains[k] = parts[0] * parts[0] + parts[1] * parts[1]
            parts += 2
        rates.share_power(rule)
        for k in range(streams):
            shares[i * streams + k] = rates.powers[k]
