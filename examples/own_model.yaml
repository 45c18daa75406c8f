# The pendulum of own_model.py.
/**:
  ros__parameters:
    model: own_model.py:Pendulum  # From this file's folder.
    limits:
      lower: [-1.5, -3.0]  # Angle and speed.
      upper: [1.5, 3.0]
      effort: [40.0]
    goal: [0.5, 0.0]
    theta:  # What the unknowns may be.
      lower: [5.0, 0.0]
      upper: [12.0, 1.0]
    cost:
      q: [10.0, 1.0]
      r: [0.01]
    plant:  # For the simulator alone.
      x0: [-1.0, 0.0]
      theta: [9.81, 0.3]
