# Fixed steps, and no history.
problem:
  kind: heat
  box: [0, 1]
  diffusivity: 0.5
  exact: exp(-t)*cos(x)
  boundary: [{dirichlet: exact, where: left}, {neumann: exact}]
  end_time: 0.2
  time_step: h/2
  times: []
methods: [lsq2]
ladder: [10, 20]
norms: [h1, linf]
expect: [{order: 1, error: 0.1, norm: max}]
