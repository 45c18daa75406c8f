# The paper's two-link manipulator, with the guard and the default estimator and learner.
/**:
  ros__parameters:
    preset: manipulator
    model: two_link
    rate: 250.0
    max_delay: 0.008
    limits:
      lower: [-7.0, -7.0, -5.0, -5.0]
      upper: [5.0, 5.0, 7.0, 7.0]
      effort: [100.0, 30.0]
    theta:
      initial: [5.0, 5.0, 5.0, 5.0]
      lower: [0.0, 0.0, 0.0, 0.0]
      upper: [20.0, 20.0, 20.0, 20.0]
    cost:
      q: [1.0, 1.0, 1.0, 1.0]
      r: [1.0, 1.0]
    plant:
      x0: [-5.0, -5.0, 5.0, 5.0]
      theta: [5.3, 1.1, 8.45, 2.35]
