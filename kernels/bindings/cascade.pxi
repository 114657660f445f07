# Hops, packed for the kernels.

cdef dict HOP_KINDS = numbered(engine.kHopKindNames)


cdef engine.HopSpec hop_spec(form, Index plus, Index before) except *:
    cdef engine.HopSpec spec
    spec.kind = <HopKind><int>HOP_KINDS[form.kind]
    spec.outputs, spec.inputs = form.shape
    spec.plus, spec.before = plus, before
    if spec.kind == HopKind.identity:
        return spec
    spec.rows, spec.columns = form.values.shape[-2:]
    spec.count, spec.input_width = form.input_order.shape
    spec.input_height = spec.count
    spec.output_height, spec.output_width = form.output_order.shape
    spec.transform_length, spec.transform_radix = form.transform_length, form.transform_radix
    spec.shared = len(form.values) == 1
    spec.values = <Complex128*>address(form.values, form.values.size, 16)
    spec.input_order = <int32_t*>address(form.input_order, form.input_order.size, 4)
    spec.output_order = <int32_t*>address(form.output_order, form.output_order.size, 4)
    return spec


cdef engine.HopUse hop_use(tuple place) except *:
    cdef engine.HopUse use
    use.forward, use.transposed, use.log2_scale = place
    return use


cdef engine.ReflectorSpec reflector_spec(layer) except *:
    cdef engine.ReflectorSpec spec
    spec.through = layer.through
    spec.reflection = Complex128(layer.reflection.real, layer.reflection.imag)
    spec.returning = hop_use(layer.returning)
    spec.front_coupling = hop_use(layer.front_coupling)
    spec.back_coupling = hop_use(layer.back_coupling)
    return spec


cdef class Cascade:
    """Hops packed for one precision and instruction set."""

    cdef shared_ptr[engine.Cascade] packed
    cdef readonly Index size, inputs, outputs, bands, paths
    cdef readonly bint atoms_in_lanes

    def __cinit__(self, list forms, list companions, list routes, atom_gains, list reflectors,
                  Index paths, str name, bint single, bint atoms_in_lanes):
        cdef string instruction_set = name.encode()
        cdef engine.CascadeSpec spec
        for form, (plus, before) in zip(forms, companions):
            spec.specs.push_back(hop_spec(form, plus, before))
        self.bands = len(routes)
        spec.bands.resize(self.bands)
        for band, uses in enumerate(routes):
            for place in uses:
                spec.bands[band].push_back(hop_use(place))
        spec.atoms_in_lanes = self.atoms_in_lanes = atoms_in_lanes
        spec.paths = self.paths = paths
        spec.reflectors.resize(len(reflectors))
        for band, layers in enumerate(reflectors):
            for layer in layers:
                spec.reflectors[band].push_back(reflector_spec(layer))
        self.inputs = forms[uses[0][0]].inputs
        self.outputs = forms[uses[-1][0]].shape[0]
        self.size = sum([forms[entry[0]].shape[0] for entry in uses[:-1]])
        spec.atom_gains = <Complex128*>address(atom_gains, self.size, 16)
        with nogil:
            self.packed = engine.make_cascade(spec, instruction_set, single)
