format: 1
name: rod
problem:
  kind: heat
  box:
  - [0, 1]
  diffusivity: [1]
  exact: exp(-t)*cos(x)
  end_time: 0.1
  time_step: h/4
  snapshots: [0.05]
methods: [mcq]
ladder: [4, 8]
norms: [max, l2]
solver: auto
