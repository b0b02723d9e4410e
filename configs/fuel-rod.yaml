# A fuel rod along its radius: the fuel, a gap of gas, and the cladding.
problem:
  coordinates: cylindrical
  parameters: {a: 0.534035, b: a + 0.01143, c: b + 0.09398}
  box: [0, c]
  materials:
    - {name: fuel, beta: 0.055, source: -37.94/(pi*a^2), where: r < a}
    - {name: gap, beta: 0.004, where: r < b}
    - {name: cladding, beta: 0.107}
  boundary: {dirichlet: 0}
probes: [0]
expect:  # The closed form.
  - {quantity: probe_1, value: 95.83356818137, rtol: 1e-9}
  - {quantity: flux_1, value: -37.94, rtol: 1e-9}
