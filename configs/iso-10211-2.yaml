# A roof with an aluminium profile, a thermal bridge: case 2 of ISO 10211.
problem:
  box: [[0, 0.5], [0, 0.0475]]
  materials:
    - {name: concrete, where: y > 0.0415, beta: 1.15}
    - {name: wood, where: x < 0.015 and y > 0.0365, beta: 0.12}
    - {name: aluminium, where: y < 0.0015 or x < 0.0015 or (x < 0.015 and y > 0.035), beta: 230}
    - {name: insulation, beta: 0.029}
  boundary:
    - {name: room, convection: {h: 1/0.11, ambient: 20}, where: bottom}
    - {name: sky, convection: {h: 1/0.06, ambient: 0}, where: top}
    - {flux: 0}
probes: [[0, 0.0475], [0.5, 0]]
expect:  # From graded finite elements of high order.
  - {quantity: flux_room, value: 9.49146, rtol: 2e-5}
  - {quantity: probe_1, value: 7.06417, rtol: 2e-5}
