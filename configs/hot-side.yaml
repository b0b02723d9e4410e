# Problem 8 of the SIAM 100-digit challenge (Trefethen 2002): at this time the centre reaches 1.
problem:
  kind: heat
  box: [[-1, 1], [-1, 1]]
  initial: 0
  end_time: 0.42401138703368836
  boundary:
    - {name: hot, dirichlet: 5, where: bottom}
    - {name: cold, dirichlet: 0}
probes: [[0, 0]]
quantities: [probe_1, mean]
expect: [{quantity: probe_1, value: 1, rtol: 1e-6}]
