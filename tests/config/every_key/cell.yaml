# A periodic cell.
problem:
  box: [[0, 1], [0, 1]]
  interface: hypot(x - 0.5, y - 0.5) < 0.3
  beta: {inside: 10, outside: 1}
  jump: {value: 0.1, flux: 0, resistance: 0.01}
  periodic: {x: 1, y: 0}
methods: [lsq2]
ladder: [16]
