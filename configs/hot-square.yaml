# A hot square cools between cold walls. Ayres, IMPA report, Figures 1 to 4.
problem:
  kind: heat
  parameters: {a1: 0.1, a2: 0.1}
  box: [[-1, 1], [-1, 1]]
  diffusivity: [a1, a2]
  initial: where(abs(x) <= 1/2 and abs(y) <= 1/2, 10, 0)
  source: 0
  boundary: {dirichlet: 0}
  end_time: 0.5
  time_step: h/10
  snapshots: [0, 0.1]
  # The cosine series. Its wave numbers are (k + 1/2) pi.
  exact: >
    10 * sum(k, 0, 79, 2*sin((k + 1/2)*pi/2)/((k + 1/2)*pi)
                       * cos((k + 1/2)*pi*x) * exp(-a1*((k + 1/2)*pi)^2*t))
       * sum(k, 0, 79, 2*sin((k + 1/2)*pi/2)/((k + 1/2)*pi)
                       * cos((k + 1/2)*pi*y) * exp(-a2*((k + 1/2)*pi)^2*t))
methods: [adi]
ladder: [40, 80, 160]
probes: [[0, 0]]
