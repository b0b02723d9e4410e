# An interface with jumps, three kinds of condition, and a sweep of one side's beta.
problem:
  box: [[-1, 1], [-1, 1]]
  interface: r < 0.47
  beta: {inside: 5, outside: 1 + x^2}
  sigma: {inside: 0, outside: 2}
  source: {inside: -3, outside: y}
  jump: {value: 0.1*x, flux: 0.5*nx}
  boundary:
    - {dirichlet: x, where: x <= -1}
    - {neumann: 0, where: y >= 1}
    - {robin: {a: 2, b: 1, value: 1}}
methods: [lsq2]
ladder: [24]
probes: [[0.1, 0.2], [0.8, 0]]
sweep: {beta.inside: [5, 50]}
