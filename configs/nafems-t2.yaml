# The NAFEMS benchmark T2: a rod that is held hot at one end and radiates from the other.
problem:
  box: [0, 0.1]
  beta: 55.6
  boundary:
    - {name: hot, dirichlet: 1000, where: left}
    - {name: radiating, flux: 0.98*5.67e-8*(300^4 - u^4)}
probes: [0.1]
expect:  # The root of 556 (1000 - u) = 0.98 * 5.67e-8 (u^4 - 300^4).
  - {quantity: probe_1, value: 927.007606, rtol: 1e-9}
