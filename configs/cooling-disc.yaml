# Heat flow on a disc, with boundary data that change in time.
problem:
  kind: heat
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: r < 1
  exact: exp(-2*t) * sin(x + 0.3) * cos(y)
  end_time: 0.5
  time_step: h/2
  snapshots: [0, 0.25]
methods: [mcq, lsq4]
ladder: [32, 64, 128]
expect: [{order: 1.9}]
