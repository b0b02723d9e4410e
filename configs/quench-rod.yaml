# A round steel bar at 850 degrees is quenched in oil at 30.
problem:
  kind: heat
  box: [[-0.055, 0.055], [-0.055, 0.055]]
  domain: r < 0.05
  beta: 40
  capacity: 4e6
  initial: 850
  end_time: 60
  snapshots: [5, 20, 60]
  boundary: {name: oil, convection: {h: 2000, ambient: 30}}
probes: [[0.03, 0.01]]
expect:  # From graded finite elements of high order.
  - {quantity: probe_1, value: 442.37574575, rtol: 1e-7}
  - {quantity: flux_oil, value: -0.0352162787194*4e6, rtol: 1e-7}
