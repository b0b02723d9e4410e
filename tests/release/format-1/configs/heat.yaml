# Typed steps, and a diffusivity for each axis.
problem:
  kind: heat
  box: [[0, 1], [0, 1]]
  diffusivity: [1, 0.5]
  initial: where(x < 0.4, 1, 0)
  source: t*y
  boundary: {dirichlet: t*x}
  end_time: 0.05
  time_step: h/10
  snapshots: [0.02]
methods: [adi, mcq]
ladder: [16]
probes: [[0.5, 0.5]]
