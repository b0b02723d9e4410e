# The point load at 2/3, with beta = 2. Othechar (2013), section 4.1, example 1, Figure 4.1.
problem:
  preset: string-point-load
  parameters: {alpha: 2/3, tension: 2}
methods: [iim, ibm]
ladder: [40, 80, 160]
