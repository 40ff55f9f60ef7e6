"""Model predictive control: the controller, and the closed loop round it."""
