% Both stacks' responses from `fastsim export DIR design.mat`, in GNU Octave.
d = load('design.mat');
slot = d.cp + 2;  % of the T samples, counting from 1 with the prefix first
P = 1;
Q = 1;
for l = 1:sum(strncmp(fieldnames(d), 'sim1_hop_', 9))
  P = exp(1i * d.(sprintf('sim1_phase_%d', l))) .* (d.(sprintf('sim1_hop_%d', l)) * P);
end
for l = 1:sum(strncmp(fieldnames(d), 'sim2_hop_', 9))
  phases = d.(sprintf('sim2_phase_%d', l));
  Q = exp(1i * phases(slot, :).') .* (d.(sprintf('sim2_hop_%d', l)) * Q);
end
% With layer loss or a lossy codebook, multiply each layer by sim<i>_amplitude_<l> as well.
save('-v7', 'responses.mat', 'P', 'Q', 'slot');
