# A NAFEMS benchmark: heat enters a thick tube through a band of its bore.
problem:
  coordinates: cylindrical
  box: [[0.02, 0.1], [0, 0.14]]
  beta: 52
  boundary:
    - {flux: 5e5, where: left and 0.04 < z < 0.1}
    - {flux: 0, where: left}
    - {dirichlet: 273.15}
probes: [[0.04, 0.04]]
expect:  # The series solution.
  - {quantity: probe_1, value: 332.970514, rtol: 1e-7}
  - {quantity: flux_3, value: -3769.911184308, rtol: 1e-6}
