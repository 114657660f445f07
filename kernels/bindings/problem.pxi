# What a solver or a plan is to minimise.

cdef dict OBJECTIVES = numbered(engine.kObjectiveNames)
cdef dict SHARINGS = numbered(engine.kSharingNames)


cdef engine.ProblemSpec problem_spec(Cascade cascade, problem, int threads) except *:
    cdef engine.ProblemSpec spec
    spec.objective = <Objective><int>OBJECTIVES[problem.objective]
    spec.transposed = problem.transposed
    spec.gain_groups = problem.gain_groups
    spec.restarts = problem.restarts
    spec.problems = len(problem.targets) * spec.restarts
    spec.efficiency_weight = problem.efficiency_weight
    spec.log2_full_power = problem.log2_full_power
    spec.threads = threads
    spec.enough = <double*>address(problem.enough, len(problem.targets), 8)
    spec.atom_gains = <Complex128*>address(
        problem.atom_gains, len(problem.targets) * cascade.size, 16
    )
    cdef Index entries = cascade.bands * cascade.outputs * cascade.inputs
    if spec.objective == Objective.radiated_rate:
        entries += cascade.outputs * cascade.outputs
    elif spec.objective == Objective.link:
        spec.link = link_spec(cascade, problem.link)
        entries = spec.link.carriers * spec.link.streams
        spec.link.levels = <double*>address(problem.levels, spec.problems * entries, 8)
        entries *= cascade.outputs
    elif spec.objective == Objective.host:
        spec.host = host_function(problem.host, len(problem.targets), entries)
        entries = 0
    spec.targets = <Complex128*>address(problem.targets, len(problem.targets) * entries, 16)
    return spec


cdef engine.HostFunction host_function(host, Index targets, Index entries) except *:
    cdef engine.HostFunction function
    if host.compiled is None:
        function.call, function.context = call_with_gil, <void*>host
        function.exchange = <Complex128*>address(host.exchange, entries, 16, True)
    else:
        function.compiled = <engine.CompiledCall*>address(
            host.compiled.addresses, targets, sizeof(void*)
        )
        function.shape = <Index*>address(host.compiled.shape, host.exchange.ndim, sizeof(Index))
        function.unit = host.unit
    return function


cdef engine.LinkSpec link_spec(Cascade cascade, link) except *:
    cdef engine.LinkSpec spec
    spec.carriers, spec.span = link.weights.shape
    spec.streams = link.streams
    spec.band_stride, spec.input_stride = link.band_stride, link.input_stride
    spec.weights = <Complex128*>address(link.weights, link.weights.size, 16)
    if (
        (spec.carriers - 1) * spec.band_stride + spec.span != cascade.bands
        or (spec.carriers - 1) * spec.input_stride + spec.streams > cascade.inputs
    ):
        raise ValueError("the link's carriers do not fit the cascade's bands and inputs")
    return spec
