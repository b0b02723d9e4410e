# Data that depend on u.
problem:
  box: [0, 1]
  beta: 1 + u/10
  source: -exp(-u)
  guess: 0.5
  materials: [{name: aço, where: x < 0.43, beta: 2 + u}]
  boundary: [{dirichlet: 1, where: left}, {flux: -u^4}]
methods: [lsq4]
ladder: [20, 24]
