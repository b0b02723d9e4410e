# Parameters whose names a later release may want for words of its own.
problem:
  parameters: {u: 2, left: 0.25, top: 0.5, capacity: 3, u_x: 0.5, beta: 4}
  box: [0, 1]
  beta: beta
  source: -u*capacity*u_x
  boundary:
    - {dirichlet: top, where: x < left}
    - {neumann: u}
methods: [lsq4]
ladder: [16]
probes: 0.5
