# A wire of a thousandth of the radius, off the centre of an earthed tube.
problem:
  box: [[-1, 1], [-1, 1]]
  domain: r < 1 and hypot(x - 0.3, y - 0.4) > 0.001
  boundary:
    - {name: wire, dirichlet: 1, where: r < 0.9}
    - {name: tube, dirichlet: 0}
expect:  # The closed form.
  - {quantity: flux_wire, value: 0.9491112156901, rtol: 1e-6}
