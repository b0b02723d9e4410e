# The modes of a loaded string.
problem:
  kind: eigen
  box: [0, 1]
  capacity: 2
  materials: [{name: chumbo, where: x > 0.62, capacity: 9}]
  count: 2
methods: [lsq4]
ladder: [30]
