"""The parts of notification: notices, receivers, and what is still to be delivered."""
