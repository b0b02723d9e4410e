# Five second-order methods on the unit disc: the comparison that Othechar (2013) leaves open.
problem:
  box: [[-2.5, 2.5], [-2.5, 2.5]]
  domain: r < 1
  exact: cos(x + y)
methods: [iim, miis, mcl, mcq, mfim]
ladder: [20, 40, 80, 160, 320]
