# The NAFEMS benchmark T3: a steel slab with one face driven by a sine in time.
problem:
  kind: heat
  box: [0, 0.1]
  beta: 35
  capacity: 7200*440.5
  initial: 0
  end_time: 32
  boundary:
    - {name: driven, dirichlet: 100*sin(pi*t/40), where: left}
    - {name: cold, dirichlet: 0}
probes: [0.02]
methods: [lsq6]
ladder: [20, 40, 80]
expect: [{quantity: probe_1, value: 36.603116, atol: 5e-7}]
