# The paper's two-state system, with the guard, and the estimator and learner of the arms.
/**:
  ros__parameters:
    preset: two_state
    model: two_state
    rate: 250.0
    max_delay: 0.004
    limits:
      lower: [-7.0, -5.0]
      upper: [5.0, 7.0]
    theta:
      initial: [0.5, 0.0, 0.0, 0.0]
      lower: [0.25, -2.0, -2.0, -2.0]
      upper: [2.0, 2.0, 2.0, 2.0]
    learner:
      law: rollouts
    cost:
      q: [10.0, 10.0]
      r: [0.1]
    plant:
      x0: [-6.5, 6.5]
      theta: [1.0, -1.0, -0.5, 0.5]
