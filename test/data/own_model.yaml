# A model of a user's own, which names no learning law.
/**:
  ros__parameters:
    model: btmbrl_ros.models.two_state:TwoState
    max_delay: 0.004
    limits: {lower: [-7.0, -5.0], upper: [5.0, 7.0]}
    theta: {lower: [0.25, -2.0, -2.0, -2.0], upper: [2.0, 2.0, 2.0, 2.0]}
    cost: {q: [10.0, 10.0], r: [0.1]}
    plant: {x0: [-6.5, 6.5], theta: [1.0, -1.0, -0.5, 0.5]}
