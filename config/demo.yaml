# What `make run` shows: the paper's two-link arm, in a hurry. It learns its friction on the way,
# and the guard holds both joints at their speed limits.
/**:
  ros__parameters:
    preset: demo
    model: two_link
    rate: 250.0
    max_delay: 0.008
    goal: [2.4, 1.6]
    limits:
      lower: [-3.1, -2.6, -0.8, -1.2]
      upper: [3.1, 2.6, 0.8, 1.2]
      effort: [60.0, 20.0]
    theta:
      initial: [5.0, 5.0, 5.0, 5.0]
      lower: [0.0, 0.0, 0.0, 0.0]
      upper: [20.0, 20.0, 20.0, 20.0]
    cost:
      q: [3.0, 0.5, 0.3, 0.1]
      r: [0.01, 0.01]
    plant:
      x0: [-2.4, -2.0, 0.0, 0.0]
      theta: [5.3, 1.1, 8.45, 2.35]
