# A rod that warms up, with a history and a snapshot.
problem:
  kind: heat
  coordinates: cylindrical
  box: [0, 1]
  capacity: 2
  initial: 1
  initial_sampling: point
  materials:
    - {name: núcleo, where: r < 0.53, beta: 2, capacity: 3, initial: "where(r < 0.21, 2, 1.5)"}
  boundary: {robin: {a: 1, b: 2, value: sin(t)}}
  end_time: 0.5
  snapshots: [0.25]
  times: {every: 0.1}
methods: [lsq4]
ladder: [20, 24, 30]
tolerance: 0.01
