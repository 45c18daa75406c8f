# A pole to balance on a cart, which has to come to the middle of its rail.
/**:
  ros__parameters:
    preset: cart_pole
    model: btmbrl_ros.models.examples.cart_pole:CartPole
    rate: 50.0
    max_delay: 0.02
    guard:
      lost_samples: 0
    limits:
      lower: [-2.0, -0.16, -2.0, -1.0]
      upper: [2.0, 0.16, 2.0, 1.0]
      effort: [10.0]
    theta:
      lower: [0.0, 0.0]
      upper: [1.0, 0.01]
    cost:
      q: [1.0, 1.0, 1.0, 1.0]
      r: [0.1]
    plant:
      x0: [-1.2, -0.05, -0.4, 0.0]
      theta: [0.2, 0.002]
